import { realpathSync } from 'node:fs';
import { readJsonc, tableAt } from '../../host/git/tool-files.ts';
import type { Tree } from '../../host/git/tree.ts';
import { listFolder } from '../../lib/system/files.ts';
import { compareVersions } from '../../lib/text/version.ts';
import type { Builder } from '../runtime.ts';
import { satisfies } from '../versions/provide.ts';
import { type Wanted } from '../versions/wanted.ts';
import script from './build.sh?raw';

/** Composer's `~8.1` allows all of 8 from 8.1 on, and its comma means "and". */
export const composerRange = (constraint: string): string =>
  constraint
    .replace(/@\w+/g, '')
    .replace(/\|+/g, '||')
    .replace(/(!=|<>)\s*[\d.*]+/g, '*')
    .replaceAll(',', ' ')
    .replace(/~\s*(\d+\.\d+)(?![.\d])/g, '^$1');

export async function wantedPhp(tree: Tree): Promise<Wanted | undefined> {
  const { php: text } = tableAt(await readJsonc(tree, 'composer.json'), 'require');
  return typeof text === 'string'
    ? { text, source: tree.fullPath('composer.json'), range: composerRange(text) }
    : undefined;
}

/** Debian names the programs after their version. The newest is last. */
export const installedAs = (folder: string, name: string): string[] =>
  listFolder(folder)
    .filter((file) => file.startsWith(name) && /^\d+\.\d+$/.test(file.slice(name.length)))
    .sort(compareVersions);

interface Installed {
  program: string;
  version: string;
  /** Its php-fpm, by Debian's name for that. */
  fpm: string;
}

/** The server's usual one, then the others from the newest on. */
async function installedVersions(builder: Builder, usual: string): Promise<Installed[]> {
  const others = installedAs('/usr/bin', 'php').map((name) => `/usr/bin/${name}`);
  const all: Installed[] = [];
  for (const program of new Set([usual, ...others.reverse()])) {
    const [, version, minor] =
      /^PHP ((\d+\.\d+)\.\d+)/m.exec((await builder.ask([program, '-n', '--version'])).output) ?? [];
    if (version) all.push({ program, version, fpm: `php-fpm${minor}` });
  }
  return all;
}

/** Makes `php` an installed version that fits composer.json. Undefined for the server's usual one with any php-fpm. */
export async function providePhp(
  builder: Builder,
  wanted: Wanted | undefined,
  isServed: boolean,
): Promise<Installed | undefined> {
  const usual = realpathSync(builder.requireTool('php', 'php-cli php-fpm'));
  if (!wanted) return undefined;
  const all = await installedVersions(builder, usual);
  const fitting: Installed[] = [];
  for (const one of all) if (await satisfies(one.version, wanted.range)) fitting.push(one);
  const chosen = fitting.find(({ fpm }) => isServed && builder.findTool(fpm)) ?? fitting[0];
  const asks = `${wanted.source} asks for PHP ${wanted.text}`;
  if (!chosen) {
    const versions = all.map(({ version }) => version).join(' and ');
    builder.report.warn(
      `${asks}, and the server has ${versions}. Install that version beside it, or use a Dockerfile.`,
    );
    return undefined;
  }
  builder.report.info(`Using the server's PHP ${chosen.version}: ${asks}`);
  if (chosen.program === usual && !builder.findTool(chosen.fpm)) return undefined;
  if (chosen.program !== usual) {
    await builder.script('choosing PHP', script, 'link_php', chosen.program);
    builder.prependPath(`${builder.folder}/.paas/php`);
  }
  return chosen;
}

import { realpathSync } from 'node:fs';
import type { Tree } from '../../host/git/tree.ts';
import { listFolder } from '../../lib/system/files.ts';
import type { Builder } from '../runtime.ts';
import { satisfies } from '../versions/provide.ts';
import { readJsonc, tableAt, type Wanted } from '../versions/wanted.ts';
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
    .sort((one, other) => one.localeCompare(other, 'en', { numeric: true }));

/** Makes `php` an installed version that fits composer.json, and returns its two numbers. */
export async function providePhp(builder: Builder, wanted: Wanted | undefined): Promise<string | undefined> {
  const usual = realpathSync(builder.requireTool('php', 'php-cli php-fpm'));
  if (!wanted) return undefined;
  const versions: string[] = [];
  for (const program of new Set([
    usual,
    ...installedAs('/usr/bin', 'php')
      .reverse()
      .map((name) => `/usr/bin/${name}`),
  ])) {
    const version = /^PHP (\d+\.\d+\.\d+)/m.exec(
      (await builder.ask([program, '-n', '--version'])).output,
    )?.[1];
    if (!version) continue;
    versions.push(version);
    if (!(await satisfies(version, wanted.range))) continue;
    builder.report.info(`Using the server's PHP ${version}: ${wanted.source} asks for PHP ${wanted.text}`);
    if (program !== usual) {
      await builder.script('choosing PHP', script, 'link_php', program);
      builder.prependPath(`${builder.folder}/.paas/php`);
    }
    return version.replace(/\.\d+$/, '');
  }
  builder.report.warn(
    `${wanted.source} asks for PHP ${wanted.text}, and the server has ${versions.join(' and ')}. Install that version beside it, or use a Dockerfile.`,
  );
  return undefined;
}

import { realpathSync } from 'node:fs';
import { PaasError } from '../../lib/errors.ts';
import type { AppSource, Builder } from '../runtime.ts';
import { type Named, namedVersion, type Wanted } from '../versions/wanted.ts';
import { nodeBuild } from './builds.ts';
import { installFromNpm } from './npm-tools.ts';
import type { Package, Project } from './workspace.ts';

/** The long-term releases from 14 on, by the names that nvm knows them by. */
const CODE_NAMES = ['fermium', 'gallium', 'hydrogen', 'iron', 'jod', 'krypton', 'lithium'];
const LIBRARY_PACKAGES: Record<string, string> = {
  'libatomic.so.1': 'libatomic1',
  'libstdc++.so.6': 'libstdc++6',
};
const NOVEMBER = 10;

export interface NodeInUse {
  version: string;
  isFetched: boolean;
}

/** Puts a Node that suits the app on the PATH. */
export async function provideNode(builder: Builder, range: string | undefined): Promise<NodeInUse> {
  const installed = await currentVersion(builder);
  if (!range || (await import('semver')).satisfies(installed, range))
    return { version: installed, isFetched: false };
  await installFromNpm(builder, {
    package: nodeBuild(process.arch),
    range,
    prefer: [longTermReleases(new Date())],
    fallback: `Check that Node ${range} exists, or install it on the server, or ask for ${installed}, which is there.`,
  });
  return { version: await currentVersion(builder), isFetched: true };
}

/** As a range. Up to 26 the even majors are long-term; since then there is one a year, promoted in late October. */
export function longTermReleases(today: Date): string {
  const newest = (today.getUTCFullYear() % 100) - (today.getUTCMonth() < NOVEMBER ? 1 : 0);
  const majors = Array.from({ length: newest }, (_, index) => index + 1);
  return majors.filter((major) => major % 2 === 0 || major > 26).join(' || ');
}

export async function wantedNode(
  { settings, isOldApp }: AppSource,
  { app, top }: Project,
): Promise<Wanted | undefined> {
  const named = settings.NODE_VERSION
    ? { text: settings.NODE_VERSION, source: 'NODE_VERSION' }
    : ((await versionOf(app)) ??
      (await versionOf(top)) ??
      (isOldApp ? undefined : plainVersion(await namedVersion(app.tree, 'node'))));
  if (!named || (await import('semver')).validRange(named.text))
    return named && { ...named, range: named.text };
  throw new PaasError(
    `${named.text} is not a Node version`,
    'Set NODE_VERSION or engines.node to one such as 22 or 22.x.',
  );
}

async function versionOf({ tree, manifest }: Package): Promise<Named | undefined> {
  if (manifest.engines.node) return { text: manifest.engines.node, source: tree.fullPath('package.json') };
  const file = tree.has('.node-version') ? '.node-version' : '.nvmrc';
  const text = ((await tree.text(file)) ?? '').replace(/#.*/g, '').trim().toLowerCase();
  return plainVersion({ text, source: tree.fullPath(file) });
}

/** A version manager's file may also hold an alias such as lts/*, which names no version. */
function plainVersion(named: Named | undefined): Named | undefined {
  const index = CODE_NAMES.findIndex((name) => named?.text === `lts/${name}`);
  if (named && index >= 0) return { ...named, text: String(14 + 2 * index) };
  return named && /^v?\d[\d.]*(\.x)?$/.test(named.text) ? named : undefined;
}

async function currentVersion(builder: Builder): Promise<string> {
  if (realpathSync(builder.requireTool('node', 'nodejs')) === realpathSync(process.execPath))
    return process.version;
  const { ok, output } = await builder.ask(['node', '--version']);
  const version = /^v\d+\.\d+\.\d+/m.exec(output)?.[0];
  if (ok && version) return version;
  const needed = LIBRARY_PACKAGES[/(lib\S+): cannot open shared object/.exec(output)?.[1] ?? ''];
  throw new PaasError(
    `the app's Node cannot start on this server: ${output || 'it ended without a word'}`,
    needed
      ? `As root on the server, run: apt-get install ${needed}`
      : 'Ask for another one in NODE_VERSION or engines.node.',
  );
}

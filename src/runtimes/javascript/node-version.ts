import { realpathSync } from 'node:fs';
import type { Tree } from '../../host/git/tree.ts';
import { PaasError } from '../../lib/errors.ts';
import type { AppSource, Builder } from '../runtime.ts';
import { nodeBuild } from './builds.ts';
import { installFromNpm } from './npm-tools.ts';
import type { Project } from './workspace.ts';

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
export async function provideNode(builder: Builder, project: Project): Promise<NodeInUse> {
  const installed = await currentVersion(builder);
  const range = await wantedRange(builder, project);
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

export async function wantedRange(
  { settings }: AppSource,
  { app, top }: Project,
): Promise<string | undefined> {
  const range =
    settings.NODE_VERSION ??
    (app.manifest.engines.node || (await versionInFile(app.tree))) ??
    (top.manifest.engines.node || (await versionInFile(top.tree)));
  if (!range || (await import('semver')).validRange(range)) return range;
  throw new PaasError(
    `${range} is not a Node version`,
    'Set NODE_VERSION or engines.node to one such as 22 or 22.x.',
  );
}

async function versionInFile(tree: Tree): Promise<string | undefined> {
  const text = (await tree.text('.node-version')) ?? (await tree.text('.nvmrc')) ?? '';
  const word = text.replace(/#.*/g, '').trim().toLowerCase();
  const named = CODE_NAMES.findIndex((name) => word === `lts/${name}`);
  if (named >= 0) return String(14 + 2 * named);
  // These files may also hold an alias such as lts/*, which names no version.
  return /^v?\d[\d.]*(\.x)?$/.test(word) ? word : undefined;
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

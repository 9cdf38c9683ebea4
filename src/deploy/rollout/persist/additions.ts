import { join } from 'node:path';
import { gitCommand } from '../../../host/git/repo.ts';
import { tryExec } from '../../../lib/system/exec.ts';
import { digest } from '../../../lib/text/digest.ts';
import { listed } from '../../../lib/text/format.ts';
import { bare, isWithin } from '../../../lib/text/paths.ts';
import { plainLine } from '../../../lib/text/terminal.ts';
import type { App } from '../../../state/app.ts';
import { buildFolder } from '../../../state/paths.ts';
import type { Build } from '../../../state/releases.ts';
import moveLeavingLink from '../../as-app/move-leaving-link.sh?raw';
import type { Change } from '../../change/change.ts';
import script from './additions.sh?raw';

/** The command line that runs `more`, with the functions of additions.sh. */
export const withAdditions = (more: string): string[] => [
  ...['/bin/bash', '--norc', '-c', `${moveLeavingLink}\n${script}\n${more}`, 'paas'],
];

/** What a build had at the path, before that became a link. */
export const listingFile = (app: App, build: Build, path: string): string =>
  join(buildFolder(app.paths, build.id), `listing-${digest(bare(path))}`);

/** Git's objects by their names below the path. Those are Latin-1, so that any name keeps its bytes. */
async function committed(app: App, build: Build | undefined, path: string): Promise<Map<string, string>> {
  if (!build?.commit) return new Map();
  const full = join(build.appDir, bare(path));
  const list = ['--literal-pathspecs', 'ls-tree', '-r', '-t', '-z', build.commit, '--', full];
  const { stdout } = await tryExec(gitCommand(app.paths.repo, ...list));
  const top = Buffer.from(full).toString('latin1');
  return new Map(
    [...stdout.toString('latin1').matchAll(/(\w+)\t([^\0]+)\0/g)].flatMap(([, object = '', name = '']) =>
      isWithin(top, name) ? [[name.slice(top.length), object]] : [],
    ),
  );
}

/**
 * Has `add` copy what the build has at the path and the earlier one had not, so that what the app deleted stays away.
 * A change would overwrite the app's own file, and is only named. `add` gets the listing of the earlier commit.
 */
export async function addToStore(
  { app, report }: Change,
  { build, earlier }: { build: Build; earlier: Build | undefined },
  path: string,
  add: (listing: Buffer) => Promise<string>,
): Promise<void> {
  const [before, now] = await Promise.all([committed(app, earlier, path), committed(app, build, path)]);
  const records = [...before].map(
    ([name, object]) => `${(now.get(name) === object ? '=' : object).padEnd(32).slice(0, 32)}  ${name}\0`,
  );
  const changed = (await add(Buffer.from(records.join(''), 'latin1'))).split('\0').slice(0, -1);
  if (changed.length === 0) return;
  const maker = changed.every((name) => now.get(name) !== before.get(name)) ? 'commit' : 'build';
  const files = listed(changed.map((name) => plainLine(bare(path) + name)));
  report.warn(
    `PAAS_PERSIST keeps ${bare(path)} as it is, so the ${maker}'s change to ${files} is not applied.`,
  );
}

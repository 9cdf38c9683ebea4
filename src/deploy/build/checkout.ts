import { existsSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { unreadable } from '../../host/git/damage.ts';
import { formatOfId } from '../../host/git/object-format.ts';
import { gitCommand } from '../../host/git/repo.ts';
import { ask } from '../../host/spool/ask.ts';
import { PaasError } from '../../lib/errors.ts';
import { exitStatus, start, tryExec } from '../../lib/system/exec.ts';
import { buildFolder, CHECKOUT, workingFolder } from '../../state/paths.ts';
import { appScript, asApp, ensureProvisioned, shellCall, wipeAsApp } from '../as-app/app-user.ts';
import { runJob } from '../as-app/lifeline.ts';
import type { Change } from '../change/change.ts';
import type { Source } from './source/source.ts';
import script from './work-tree.sh?raw';

/** Beside the checkout. Whatever is newer, the build wrote. */
export const CHECKOUT_STAMP = 'checked-out';

/** Unpacks the commit as the app's user, into a folder that has never served. */
export async function checkOut(change: Change, commit: string, build: number): Promise<void> {
  const { app } = change;
  const target = buildFolder(app.paths, build);
  await ensureProvisioned(app);
  if (!existsSync(target)) await ask(app, { do: 'add-build', build });
  const folders = [app.paths.data, `${app.paths.appLogs}/${app.name}`];
  await feedToApp(change, {
    argv: gitCommand(app.paths.repo, 'archive', commit),
    receiver: shellCall(script, 'unpack_commit', target, CHECKOUT, CHECKOUT_STAMP, ...folders),
  });
}

/** The folders that a release needs, for one that has no commit. */
export async function checkOutNothing({ app }: Change, build: number): Promise<void> {
  await ask(app, { do: 'add-build', build });
  const folder = workingFolder(app.paths, { id: build, appDir: '' });
  await wipeAsApp(app, folder);
  await appScript(app, '', 'mkdir', '-p', folder, app.paths.data);
}

/** The app's user cannot read the repo, so git's output is piped to a script that runs as that user. */
export async function feedToApp(
  { app, signal }: Change,
  { argv, input, receiver }: { argv: string[]; input?: string; receiver: string[] },
): Promise<void> {
  const git = start(argv, { stdio: [input ? 'pipe' : 'ignore', 'pipe', 'pipe'], signal });
  git.stdin?.end(input);
  const complaint = text(git.stderr as Readable).catch(() => '');
  const sent = exitStatus(git).catch(() => 1);
  const receiving = tryExec(asApp(app, receiver), {
    cwd: '/',
    stdio: [git.stdout, 'ignore', 'pipe'],
  });
  git.stdout?.destroy();
  const { status, stderr } = await receiving;
  signal.throwIfAborted();
  if (status === 0 && (await sent) === 0) return;
  // Either side fails when the other does, but only git's own trouble names an object.
  const object = /[\da-f]{40,64}/.exec(await complaint)?.[0];
  if (object) throw unreadable(app.paths.repo, `the object ${object}`);
  throw new PaasError(`cannot check out the commit: ${stderr.split('\n')[0] || 'git could not read it'}`);
}

export async function fetchSubmodules(
  { app, report, signal }: Change,
  source: Source,
  build: number,
): Promise<void> {
  if (source.submodules.length === 0) return;
  report.step('Fetching submodules');
  const pairs = source.submodules.flatMap(({ object, path }) => [object, path]);
  const argv = shellCall(script, 'fetch_submodules', formatOfId(source.commit), ...pairs);
  const folder = workingFolder(app.paths, { id: build, appDir: '' });
  const status = await runJob(
    app,
    'build',
    { argv, folder, environment: { HOME: app.paths.home } },
    report.write,
    signal,
  );
  if (status !== 0) {
    throw new PaasError(
      'a submodule could not be fetched',
      'The server must be able to clone its URL without a password.',
    );
  }
}

import { existsSync } from 'node:fs';
import type { Socket } from 'node:net';
import { pendingPushFile } from '../../host/git/transport.ts';
import { CancelledError, explain } from '../../lib/errors.ts';
import { start } from '../../lib/system/exec.ts';
import { remove } from '../../lib/system/files.ts';
import { withLock } from '../../lib/system/lock.ts';
import { type App, appExists, withOwnData } from '../../state/app.ts';
import { paasCommand } from '../../state/host.ts';
import { type Change, markAsRunning, runningChange, unattended } from '../change/change.ts';
import { settleUnderItsName } from '../rename/move.ts';
import script from './after-exit.sh?raw';

/** Runs `work` alone on the app, and leaves the app settled however that ends. */
export function changeApp<T>(
  request: Pick<Change, 'app' | 'access' | 'report'> & { what: string },
  work: (change: Change) => Promise<T>,
): Promise<T> {
  const { app, access, what, report } = request;
  const sayWaiting = (): void => {
    const other = runningChange(app);
    report.step(
      `Waiting for another change to ${app.name}${other ? ` (${other.what} by ${other.key})` : ''}`,
    );
  };
  const parent = process.ppid;
  const alone = async (): Promise<T> => {
    // Whoever pressed Ctrl-C while waiting for the lock does not expect the change to happen later.
    if (process.ppid !== parent && process.env.SSH_CONNECTION)
      throw new CancelledError('the client has left');
    const change = { ...withOwnData(app), access, report, signal: cancellation() };
    startJanitor(app);
    // An app that cannot be settled must still be open to a fix, or to destroy.
    const recovered = await recover(app).then(
      () => true,
      () => false,
    );
    markAsRunning(change, what);
    try {
      const result = await work(change);
      if (recovered) remove(app.paths.change);
      return result;
    } catch (error) {
      await recover(app).catch((cause) => {
        if (explain(cause).message !== explain(error).message) report.warn(explain(cause).message);
      });
      throw error;
    }
  };
  return withLock(app.paths.lock, alone, sayWaiting);
}

/** Settles the app if a change to it was cut short. The caller holds its lock. */
export async function recover(app: App): Promise<void> {
  if (!existsSync(app.paths.change) && !existsSync(pendingPushFile(app.paths.repo))) return;
  remove(app.paths.staging);
  if (appExists(app)) await settleUnderItsName(unattended(app));
  remove(app.paths.change);
}

function cancellation(): AbortSignal {
  const controller = new AbortController();
  const cancel = (): void => controller.abort(new CancelledError('the change was cancelled'));
  // A lost connection is no reason to stop: the outcome is in the history.
  process
    .setMaxListeners(0)
    .on('SIGTERM', cancel)
    .on('SIGINT', cancel)
    .on('SIGHUP', () => {});
  return controller.signal;
}

/** `paas tidy` starts when this process ends, by exit or by kill -9 alike. */
function startJanitor(app: App): void {
  const argv = ['/bin/sh', '-c', script, 'paas', ...paasCommand(app.host, 'tidy', app.name)];
  const janitor = start(argv, { detached: true, cwd: '/', stdio: ['pipe', 'ignore', 'ignore'] });
  janitor.unref();
  (janitor.stdin as Socket | null)?.unref();
}

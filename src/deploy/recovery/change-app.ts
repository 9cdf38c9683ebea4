import type { Socket } from 'node:net';
import { CancelledError, explain } from '../../lib/errors.ts';
import { start } from '../../lib/system/exec.ts';
import { remove } from '../../lib/system/files.ts';
import type { App } from '../../state/app.ts';
import { paasCommand } from '../../state/host.ts';
import { type Change, markAsRunning, markAsUnfinished, runningChange } from '../change/change.ts';
import script from './after-exit.sh?raw';
import { isUnfinished, recoverIfCutShort, takeApp } from './take-app.ts';

export type ChangeRequest = Pick<Change, 'app' | 'access' | 'report'> & { what: string };

/** Takes the app for a change that others can see and cancel, and leaves it recovered however that ends. */
export async function changeApp<T>(
  { app, access, what, report }: ChangeRequest,
  work: (change: Change) => Promise<T>,
): Promise<T> {
  const onWait = (): void => {
    const other = runningChange(app);
    report.step(
      `Waiting for another change to ${app.name}${other ? ` (${other.what} by ${other.key})` : ''}`,
    );
  };
  const parent = process.ppid;
  let result: T | undefined;
  const alone = async (held: Change): Promise<void> => {
    // Whoever pressed Ctrl-C while waiting for the lock does not expect the change to happen later.
    if (process.ppid !== parent && process.env.SSH_CONNECTION)
      throw new CancelledError('the client has left');
    const change = { ...held, access, report, signal: cancellation() };
    startChoresOnExit(app);
    const wasBroken = isUnfinished(app);
    markAsRunning(change, what);
    try {
      result = await work(change);
    } catch (error) {
      await recoverIfCutShort(app).catch((cause) => {
        if (explain(cause).message !== explain(error).message) report.warn(explain(cause).message);
      });
      throw error;
    }
    if (wasBroken) markAsUnfinished(app);
    else remove(app.paths.change);
  };
  await takeApp(app, alone, { onWait, evenIfBroken: true });
  return result as T;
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

/** They start when this process ends, by exit or by kill -9 alike. */
function startChoresOnExit(app: App): void {
  const argv = ['/bin/sh', '-c', script, 'paas', ...paasCommand(app.host, 'tidy', app.name)];
  const waiting = start(argv, { detached: true, cwd: '/', stdio: ['pipe', 'ignore', 'ignore'] });
  waiting.unref();
  (waiting.stdin as Socket | null)?.unref();
}

import { fchmodSync, fstatSync } from 'node:fs';
import type { JobKind } from '../../host/supervisor/supervisor.ts';
import { describeCap, killsSinceBoot } from '../../host/supervisor/systemd/memory.ts';
import { runAttached } from '../../lib/system/exec.ts';
import { remove } from '../../lib/system/files.ts';
import { patience } from '../../lib/system/wait.ts';
import type { App } from '../../state/app.ts';
import { KILLED } from '../change/failure.ts';
import { asJob } from './app-user.ts';
import { type Invocation, writeLaunchScript } from './launch-script.ts';

/** So that a kill leaves no script behind. The job must have opened it by then, also on a machine that is overloaded. */
const SCRIPT_LIFETIME_MS = 60_000;

/** Gives the app's code this process's stdio, and returns its status. */
export async function runOnOurStdio(app: App, kind: JobKind, invocation: Invocation): Promise<number> {
  const script = writeLaunchScript(app, `run.${process.pid}`, invocation);
  setTimeout(() => remove(script), patience(SCRIPT_LIFETIME_MS)).unref();
  for (const fd of [0, 1, 2]) sharePipe(fd);
  // The terminal sends these to the command too, which decides what they mean.
  for (const signal of ['SIGINT', 'SIGQUIT']) process.on(signal, () => {});
  const killsBefore = killsSinceBoot();
  try {
    const status = await runAttached(asJob(app, kind, ['/bin/sh', script]), { cwd: '/' });
    if (status === KILLED && killsSinceBoot() > killsBefore)
      console.error(`paas: the command was killed for lack of memory: ${describeCap(app.host)}.`);
    return status;
  } finally {
    remove(script);
  }
}

/** Lets the app's user open /dev/stdin and its like. Only a process that has the pipe can reach it. */
function sharePipe(fd: number): void {
  try {
    if (fstatSync(fd).isFIFO()) fchmodSync(fd, 0o666);
  } catch {
    // Not ours to share; the descriptor itself still works.
  }
}

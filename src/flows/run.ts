import { fchmodSync, fstatSync } from 'node:fs';
import { asJob, ensureProvisioned } from '../as-app/app-user.ts';
import { writeLaunchScript } from '../as-app/launch-script.ts';
import { oneOff } from '../as-app/release-commands.ts';
import { waitForRestoredData } from '../backup/restore/pending.ts';
import { type App, readAppState } from '../state/app.ts';
import { requireLiveRecord } from '../state/releases.ts';
import { runAttached } from '../system/exec.ts';
import { remove } from '../system/files.ts';

const SCRIPT_LIFETIME_MS = 10_000;

/** piku's `run ls -- -al`. Any later `--`, as in `npm test -- --watch`, belongs to the command. */
const PIKU_SEPARATOR = /^([\w./-]+) +--(?= +-)/;

/**
 * Runs a shell command in the live release with this process's stdio, and returns its status.
 * Unless `verbatim`, its first word may name a Procfile entry.
 */
export async function runInApp(app: App, command: string, verbatim: boolean): Promise<number> {
  await waitForRestoredData(app);
  const { release } = requireLiveRecord(app, readAppState(app));
  await ensureProvisioned(app);
  const [, first, rest] = /^(\S*)(.*)$/s.exec(command) ?? [];
  const type = verbatim ? undefined : release.build.processes.find(({ name }) => name === first);
  const plain = verbatim ? command : command.replace(PIKU_SEPARATOR, '$1');
  const invocation = await oneOff(app, release, type?.name ?? 'run', type ? type.command + rest : plain);
  if (process.env.TERM) invocation.environment.TERM ??= process.env.TERM;
  const script = writeLaunchScript(app, `run.${process.pid}`, invocation);
  setTimeout(() => remove(script), SCRIPT_LIFETIME_MS).unref();
  for (const fd of [0, 1, 2]) sharePipe(fd);
  // The terminal sends these to the command too, which decides what they mean.
  for (const signal of ['SIGINT', 'SIGQUIT']) process.on(signal, () => {});
  try {
    return await runAttached(asJob(app, 'task', ['/bin/sh', script]), { cwd: '/' });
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

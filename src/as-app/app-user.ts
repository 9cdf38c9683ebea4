import { closeSync, existsSync } from 'node:fs';
import { ask } from '../spool/ask.ts';
import type { App } from '../state/app.ts';
import { supervisorOf } from '../supervisor/index.ts';
import type { JobKind } from '../supervisor/supervisor.ts';
import { exec, exitStatus, start, SYSTEM_PATH } from '../system/exec.ts';
import { openPipe } from '../system/pipe.ts';
import type { Write } from '../text/reporter.ts';
import { type Invocation, invocationScript, withIncomingData } from './launch-script.ts';

const STRAGGLER_GRACE_MS = 1000;
const CLEAN_ENVIRONMENT = ['/usr/bin/env', '-i', `PATH=${SYSTEM_PATH}`];

/** Where the kernel shares the CPU by session, niceness counts only through the session's autogroup. */
const YIELD = `{ echo 1000 >/proc/self/oom_score_adj; echo 10 >/proc/self/autogroup; renice -n 10 -p $$ >/dev/null; } 2>/dev/null\n`;

/** The app's user and folders. The launch folder is on /run, so this is also needed once after a boot. */
export async function ensureProvisioned(app: App): Promise<void> {
  if (!existsSync(app.paths.launch)) await ask(app, { do: 'provision' });
}

/** A command line that runs `argv` as the app's user, with nothing of our environment. */
export function asApp(app: App, argv: string[]): string[] {
  return supervisorOf(app.host).asApp(app, [...CLEAN_ENVIRONMENT, ...argv]);
}

/** The same for the app's own code. */
export function asJob(app: App, kind: JobKind, argv: string[]): string[] {
  return supervisorOf(app.host).asJob(app, kind, [...CLEAN_ENVIRONMENT, ...argv]);
}

/** Runs one of our own short scripts as the app's user. */
export function appScript(app: App, script: string, ...args: string[]): Promise<string> {
  return exec(asApp(app, ['/bin/sh', '-c', `umask 022\n${script}`, 'paas', ...args]), { cwd: '/' });
}

/** Only the app's user can open its data folder, which may be on a disk of its own. */
export async function flushData(app: App): Promise<void> {
  await appScript(app, 'exec sync --file-system "$@"', app.paths.dataGate, app.paths.builds);
}

/**
 * The paas account cannot signal an app's processes, and may itself be killed. So a job watches
 * its stdin, and when that closes it ends its process group and whatever inherited its tag.
 */
function withLifeline(script: string, tag: string): string {
  return `job() {
exec 3<&0 </dev/null
(
  read -r _ <&3
  for file in $(grep -lzx PAAS_JOB=${tag} /proc/[0-9]*/environ); do file=\${file#/proc/}; kill -KILL "\${file%/*}"; done
  kill -KILL 0
) >/dev/null 2>&1 &
exec 3<&-
umask 022
export PAAS_JOB=${tag}
${script}}
job
`;
}

/**
 * Runs app code to its end, streaming its output. Nothing that it started outlives it.
 * Our own short scripts are spared the 30 to 50 ms that a job's folders and slice take to set up.
 */
export async function runJob(
  app: App,
  kind: JobKind | 'ours',
  invocation: Invocation,
  write: Write,
  signal: AbortSignal,
): Promise<number> {
  signal.throwIfAborted();
  const { output, writeFd } = openPipe(app.host.paths.activity);
  const child = start(kind === 'ours' ? asApp(app, ['/bin/sh']) : asJob(app, kind, ['/bin/sh']), {
    cwd: '/',
    detached: true,
    stdio: ['pipe', writeFd, writeFd],
  });
  closeSync(writeFd);
  const drained = new Promise((resolve) => output.on('data', write).on('close', resolve));
  const cutLifeline = (): void => void child.stdin?.end();
  child.stdin?.write(
    withLifeline(
      (kind === 'build' ? YIELD : '') + invocationScript(withIncomingData(app, invocation)),
      `${process.pid}-${process.hrtime.bigint()}`,
    ),
  );
  signal.addEventListener('abort', cutLifeline);
  try {
    const status = await exitStatus(child);
    signal.throwIfAborted();
    return status;
  } finally {
    signal.removeEventListener('abort', cutLifeline);
    child.stdin?.destroy();
    const timer = setTimeout(() => output.destroy(), STRAGGLER_GRACE_MS);
    await drained;
    clearTimeout(timer);
  }
}

/** A shell function that also removes read-only folders. Files keep their mode: they may be links into a cache. */
export const WIPE = `wipe() { rm -rf "$@" 2>/dev/null || { find "$@" -type d -exec chmod u+rwx {} \\; 2>/dev/null; rm -rf "$@"; }; }`;

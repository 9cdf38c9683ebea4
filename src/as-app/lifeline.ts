import { closeSync } from 'node:fs';
import type { App } from '../state/app.ts';
import type { JobKind } from '../supervisor/supervisor.ts';
import { exitStatus, start } from '../system/exec.ts';
import { openPipe } from '../system/pipe.ts';
import type { Write } from '../text/reporter.ts';
import { asApp, asJob } from './app-user.ts';
import { type Invocation, invocationScript, withIncomingData } from './launch-script.ts';

const STRAGGLER_GRACE_MS = 1000;

/** Where the kernel shares the CPU by session, niceness counts only through the session's autogroup. */
const YIELD = `{ echo 1000 >/proc/self/oom_score_adj; echo 10 >/proc/self/autogroup; renice -n 10 -p $$ >/dev/null; } 2>/dev/null\n`;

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

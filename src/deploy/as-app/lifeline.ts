import { closeSync } from 'node:fs';
import type { Helper, JobKind } from '../../host/supervisor/supervisor.ts';
import { exitStatus, start } from '../../lib/system/exec.ts';
import { openPipe } from '../../lib/system/pipe.ts';
import type { Write } from '../../lib/text/reporter.ts';
import type { App } from '../../state/app.ts';
import { asApp, asHelper, asJob } from './app-user.ts';
import { type Invocation, invocationScript } from './launch-script.ts';
import lifeline from './lifeline.sh?raw';

const STRAGGLER_GRACE_MS = 1000;

/** The braces make the shell read all of it before stdin becomes the lifeline. */
function jobScript(invocation: Invocation, yields: boolean): string {
  const tag = `${process.pid}-${process.hrtime.bigint()}`;
  const steps = [`hold_lifeline ${tag}`, ...(yields ? ['yield_to_apps'] : []), invocationScript(invocation)];
  return `${lifeline}{\n${steps.join('\n')}}\n`;
}

/**
 * Runs app code to its end, streaming its output. Nothing that it started outlives it.
 * Our own short scripts are spared the 30 to 50 ms that a job's folders and slice take to set up.
 */
export async function runJob(
  app: App,
  kind: JobKind | Helper | 'ours',
  invocation: Invocation,
  write: Write,
  signal: AbortSignal,
): Promise<number> {
  signal.throwIfAborted();
  const { output, writeFd } = openPipe(app.host.paths.activity);
  const shell = ['/bin/sh'];
  const argv =
    kind === 'ours'
      ? asApp(app, shell)
      : kind === 'fetch' || kind === 'toolchain'
        ? asHelper(app, kind, shell)
        : asJob(app, kind, shell);
  const child = start(argv, {
    cwd: '/',
    detached: true,
    stdio: ['pipe', writeFd, writeFd],
  });
  closeSync(writeFd);
  const drained = new Promise((resolve) => output.on('data', write).on('close', resolve));
  const cutLifeline = (): void => void child.stdin?.end();
  child.stdin?.write(jobScript(invocation, ['build', 'image', 'toolchain'].includes(kind)));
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

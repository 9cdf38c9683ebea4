import type { ChildProcess } from 'node:child_process';
import type { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { asAccount } from '../../host/supervisor/account.ts';
import { PaasError } from '../../lib/errors.ts';
import { exitStatus, start } from '../../lib/system/exec.ts';
import type { Reporter } from '../../lib/text/reporter.ts';
import type { Host } from '../../state/host.ts';
import { HEARTBEAT_MS, readAnswer } from './protocol.ts';

/** Gives a step that has been started its input, shows what it prints, and returns its answer. */
export async function finishStep(child: ChildProcess, input: unknown, report: Reporter): Promise<unknown> {
  child.stdin?.write(`${JSON.stringify(input ?? null)}\n`);
  const heartbeat = setInterval(() => child.stdin?.write('\n'), HEARTBEAT_MS);
  const [status, answer, said] = await Promise.all([
    exitStatus(child),
    readAnswer(child.stdout as Readable, report.line),
    text(child.stderr as Readable),
  ]).finally(() => {
    clearInterval(heartbeat);
    child.stdin?.destroy();
  });
  if (status === 0 && answer !== undefined) return answer;
  throw new PaasError(said.trim().replace(/^error: /m, '') || `a step ended with status ${status}`);
}

/** For root. What touches an app is done by the paas account. */
export const stepAsAccount = (host: Host, name: string, input: unknown, report: Reporter): Promise<unknown> =>
  finishStep(start(asAccount(host, 'move-step', name), { cwd: '/' }), input, report);

import { createInterface } from 'node:readline';
import * as v from 'valibot';
import { PaasError } from '../../lib/errors.ts';
import { SYSTEM_PATH } from '../../lib/system/exec.ts';
import { Reporter } from '../../lib/text/reporter.ts';
import type { Host } from '../../state/host.ts';
import { AppName } from '../../state/names.ts';
import { checkApps, surveyApps, tryApps } from './apps.ts';
import { closeDoor } from './arriving/door.ts';
import { renewLease, watchLease } from './arriving/lease.ts';
import { accept, afterCopy, beforeCopy, commit, giveUp, tryHere } from './arriving/receive.ts';
import { stepAsAccount } from './call.ts';
import { makeKey } from './leaving/channel.ts';
import { handOver } from './leaving/hand-over.ts';
import { beginMove, followMove } from './leaving/unit.ts';
import { answerLine, Apps, Invitation, Order } from './protocol.ts';
import { writeArchives } from './rebuild.ts';

type Step = (host: Host, input: unknown, report: Reporter, caller: string) => unknown;

const STEPS: Record<string, Step> = {
  // The laptop's, in their order. `accept` is on the new server.
  key: makeKey,
  accept: (host, input) => accept(host, v.parse(Invitation, input)),
  begin: (host, input) => beginMove(host, v.parse(Order, input)),
  follow: (host, _, report) => followMove(host, report),
  // Those of units.
  'hand-over': handOver,
  lease: watchLease,
  // The old server's, on the new one.
  greet: () => null,
  'before-copy': (host, input, _, caller) => beforeCopy(host, v.parse(v.array(AppName), input), caller),
  'after-copy': (host, input) => afterCopy(host, v.parse(v.number(), input)),
  try: (host, input, report) => tryHere(host, v.parse(Apps, input), report),
  commit,
  check: (host, input, report) => stepAsAccount(host, 'check-apps', input, report),
  'give-up': giveUp,
  close: closeDoor,
  // The paas account's.
  'survey-apps': (host, _, report) => surveyApps(host, report),
  'write-archives': (host, _, report) => writeArchives(host, report),
  'try-apps': (host, input, report) => tryApps(host, v.parse(Apps, input), report),
  'check-apps': (host, input) => checkApps(host, v.parse(Apps, input)),
};

/** `caller` is the SSH_CONNECTION of a step that the old server has asked for. */
export async function runStep(host: Host, name: string, caller: string): Promise<void> {
  const step = Object.hasOwn(STEPS, name) && STEPS[name];
  if (!step) throw new PaasError(`a move has no step ${JSON.stringify(name)}`);
  process.env.PATH = SYSTEM_PATH;
  const lines = createInterface(process.stdin);
  const input = await new Promise<string>((resolve) =>
    lines.once('line', resolve).once('close', () => resolve('null')),
  );
  if (name === 'try') lines.on('line', () => renewLease(host));
  const report = new Reporter();
  try {
    report.line(answerLine(await step(host, JSON.parse(input), report, caller)));
  } finally {
    process.stdin.destroy();
  }
}

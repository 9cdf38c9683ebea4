import * as v from 'valibot';
import { sliceOf } from '../../../host/supervisor/systemd/names.ts';
import { errorText, explain, PaasError } from '../../../lib/errors.ts';
import { flushDisk } from '../../../lib/system/disk.ts';
import { tryExec } from '../../../lib/system/exec.ts';
import { writeAtomic } from '../../../lib/system/files.ts';
import { sleep } from '../../../lib/system/wait.ts';
import type { Reporter } from '../../../lib/text/reporter.ts';
import { missToken } from '../../../nginx/probe.ts';
import { DEFAULT_NAME } from '../../../nginx/routing.ts';
import type { Host } from '../../../state/host.ts';
import { stepAsAccount } from '../call.ts';
import { LEASE_IS_OVER_MS, Surveyed } from '../protocol.ts';
import { leaveStandby, markStandby, publishNginx, stopApps, stopPaas } from '../standby.ts';
import { stepOnNew } from './channel.ts';
import { copyFiles } from './copy.ts';
import { type Leaving, moveLog, readLeaving, successFile, writeLeaving } from './record.ts';
import { endMove } from './unit.ts';

/** After a copy that took longer, another is likely to be shorter. */
const QUICK_COPY_MS = 5000;
const MOST_COPIES = 4;
const RETRY_MS = 2000;

const Faults = v.array(v.string());

/** One move, on the old server. Up to the commit any failure undoes it, and from there on it is only carried through. */
class HandOver {
  private readonly report: Reporter;
  private stoppedAt: number | undefined;

  constructor(
    private readonly host: Host,
    private move: Leaving,
  ) {
    this.report = moveLog(host);
  }

  async run(): Promise<void> {
    if (!['committed', 'forwarding'].includes(this.move.phase)) {
      try {
        if (this.move.phase !== 'ordered') throw new PaasError('the move was cut short');
        await this.copyWhileServing();
        await this.stop();
        await this.tryOnNew();
      } catch (error) {
        return this.undo(error);
      }
      this.enter('committed');
    }
    if (this.move.phase === 'committed') await this.commit();
    await this.forwardAndCheck();
  }

  private enter(phase: Leaving['phase']): void {
    writeLeaving(this.host, (this.move = { ...this.move, phase }));
  }

  private ask(step: string, input?: unknown): Promise<unknown> {
    return stepOnNew(this.host, step, input, this.report);
  }

  private async copyWhileServing(): Promise<void> {
    const { host, report, move } = this;
    this.enter('copying');
    await this.ask('greet').catch((error: unknown) => {
      throw new PaasError(
        `the old server cannot log in at ${move.address}, port ${move.port}: ${explain(error).message}`,
        'Let it in there, or name another address of the new server with --address.',
      );
    });
    report.step('Copying, while the apps go on serving');
    await copyFiles(host, move, 'first', report);

    // From here on no command changes anything, so that little is left for the last copy.
    writeAtomic(host.paths.closed, '', { mode: 0o644, durable: false });
    await tryExec(['systemctl', 'stop', 'paas-maintain.timer', 'paas-calls.path']);
    this.move.apps = v.parse(v.array(Surveyed), await stepAsAccount(host, 'survey-apps', null, report));
    let began = 0;
    for (let copies = 1; copies < MOST_COPIES && Date.now() - began > QUICK_COPY_MS; copies++) {
      began = Date.now();
      // A page that has been written out changes its file's time at the next write.
      await flushDisk(host.root);
      await copyFiles(host, move, 'again', report);
    }
    await this.ask('after-copy', Math.floor(began / 1000) - 1);
    for (const scheme of ['http', 'https'] as const) {
      const miss = await missToken(host, DEFAULT_NAME, scheme, move.address);
      if (miss)
        throw new PaasError(
          `the old server cannot forward ${scheme.toUpperCase()} to ${move.address}: ${miss}`,
          "Open ports 80 and 443 in the new server's firewall, and in its provider's.",
        );
    }
  }

  private async stop(): Promise<void> {
    const { host, report, move } = this;
    report.step('Stopping the apps for the last copy');
    this.enter('stopping');
    markStandby(host, {});
    await stopPaas();
    this.stoppedAt = Date.now();
    if (move.rebuilds) {
      await tryExec(['systemctl', 'stop', ...(['tasks', 'apps', 'services'] as const).map(sliceOf)]);
      await stepAsAccount(host, 'write-archives', null, report);
    }
    await stopApps(host);
    await copyFiles(host, move, 'last', report);
  }

  private async tryOnNew(): Promise<void> {
    const { apps, rebuilds, to } = this.move;
    this.report.step(`Starting and checking the apps at ${to}`);
    this.enter('trying');
    const faults = v.parse(Faults, await this.ask('try', { apps, rebuilds }));
    if (faults.length > 0)
      throw new PaasError(
        `not every app runs on the new server:\n${faults.join('\n')}`,
        'Install there what is missing, then run this again.',
      );
  }

  private async undo(cause: unknown): Promise<void> {
    const { host, report } = this;
    const { phase, from } = this.move;
    report.write(errorText(cause));
    const givenUp = this.ask('give-up').then(
      () => true,
      () => false,
    );
    if (phase === 'trying') {
      const leaseEnds = Date.now() + LEASE_IS_OVER_MS;
      if (!(await givenUp)) {
        report.info('Waiting until the new server, which does not answer, has stopped the apps by itself');
        await sleep(leaseEnds - Date.now());
      }
    }
    await leaveStandby(host);
    const { status } = await tryExec(['systemctl', 'start', 'paas-resume.service']);
    const state =
      phase === 'stopping' || phase === 'trying' ? 'has started the apps again' : 'still runs the apps';
    report.line(
      `Nothing has moved: ${from} ${status === 0 ? state : 'could not start every app. Run doctor there'}.`,
    );
    await givenUp;
    await endMove(host);
  }

  /** Only the new server knows whether it has heard, so the old one can do nothing but say it again. */
  private async commit(): Promise<void> {
    for (let tries = 0; ; tries++) {
      try {
        await this.ask('commit');
        return this.enter('forwarding');
      } catch (error) {
        if (tries === 0)
          this.report.warn(
            `the new server has the apps, and does not answer: ${explain(error).message}\nThe move ends once it is back. If it is lost, run on the old one: paas move:resume`,
          );
        await sleep(RETRY_MS);
      }
    }
  }

  private async forwardAndCheck(): Promise<void> {
    const { host, report } = this;
    const { from, to, address, apps, rebuilds } = this.move;
    markStandby(host, { forwardTo: address });
    await publishNginx(host);
    const down = this.stoppedAt
      ? ` They were down for ${((Date.now() - this.stoppedAt) / 1000).toFixed(1)} s.`
      : '';
    report.step(`${to} runs the apps, and ${from} forwards their requests.${down}`);
    const faults = await this.ask('check', { apps, rebuilds }).then(
      (answer) => v.parse(Faults, answer),
      (error: unknown) => [`the apps could not be asked through nginx: ${explain(error).message}`],
    );
    if (faults.length > 0) report.line(`error: the move has taken effect, but:\n${faults.join('\n')}`);
    else {
      report.info(`Checked ${apps.filter(({ fault }) => !fault).length} of ${apps.length} apps there.`);
      writeAtomic(successFile(host), '');
    }
    report.info(`To go back: paas move ${to} ${from}`);
    await this.ask('close').catch(() => {});
    await endMove(host);
  }
}

export async function handOver(host: Host): Promise<void> {
  const move = readLeaving(host);
  try {
    await (move ? new HandOver(host, move).run() : endMove(host));
  } catch (error) {
    moveLog(host).warn(`${explain(error).message}. The old server tries again.`);
    throw error;
  }
}

import { existsSync, statSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { TOP_SLICE } from '../../../host/supervisor/systemd/names.ts';
import { exec, tryExec } from '../../../lib/system/exec.ts';
import { remove, writeAtomic } from '../../../lib/system/files.ts';
import { withLock } from '../../../lib/system/lock.ts';
import { sleep } from '../../../lib/system/wait.ts';
import { type Host, paasCommand } from '../../../state/host.ts';
import { LEASE_MS } from '../protocol.ts';
import { stopApps, stopPaas } from '../standby.ts';

// On standby, apps start only while the file `trial` is on /run. So a boot ends a trial, and so does the old server's silence.

const UNIT = 'paas-lease.service';
const LOOK_MS = 500;

/** The end of a trial and its commit exclude each other. */
export const withTrialLock = <T>(host: Host, work: () => Promise<T>): Promise<T> =>
  withLock(join(host.paths.move, 'lock'), work);

export async function beginTrial(host: Host): Promise<void> {
  await tryExec(['systemctl', 'stop', UNIT]);
  writeAtomic(host.paths.trial, '', { mode: 0o644, durable: false });
  const unit = ['--quiet', '--collect', `--unit=${UNIT}`, '--property=Restart=on-failure'];
  await exec(['systemd-run', ...unit, ...paasCommand(host, 'move-step', 'lease')]);
}

export function renewLease({ paths }: Host): void {
  try {
    utimesSync(paths.trial, new Date(), new Date());
  } catch {
    // One that has run out stays so.
  }
}

/** No visitor has reached the apps, and the old server may be about to start its own, so they get no time to finish. */
export function endTrial(host: Host): Promise<void> {
  return withTrialLock(host, async () => {
    if (!existsSync(host.paths.standby)) return;
    remove(host.paths.trial);
    await stopPaas();
    await tryExec(['systemctl', 'kill', '--signal=KILL', TOP_SLICE]);
    await stopApps(host);
  });
}

/** It counts by a clock that nobody sets. */
export async function watchLease(host: Host): Promise<void> {
  const renewal = (): number | undefined => statSync(host.paths.trial, { throwIfNoEntry: false })?.mtimeMs;
  let [seen, heardAt] = [renewal(), performance.now()];
  while (seen !== undefined) {
    if (performance.now() - heardAt > LEASE_MS) return endTrial(host);
    await sleep(LOOK_MS);
    if (renewal() !== seen) [seen, heardAt] = [renewal(), performance.now()];
  }
}

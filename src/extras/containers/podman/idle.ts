import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { listFolder, remove } from '../../../lib/system/files.ts';
import { withLock } from '../../../lib/system/lock.ts';
import { type App, readAppState } from '../../../state/app.ts';
import { isCronInstance } from '../../../state/instances.ts';
import { liveRecord } from '../../../state/releases.ts';
import { hasEngine, stopEngine, tryPodman } from './engine.ts';

const CLAIM = 'podman-for.';

const lockOf = (app: App): string => join(app.paths.launch, 'podman.lock');

/** For work without the app's lock, such as a `run`: the engine is not idle until this process ends. */
export async function claimEngine(app: App): Promise<void> {
  const claim = join(app.paths.launch, `${CLAIM}${process.pid}`);
  await withLock(lockOf(app), async () => writeFileSync(claim, ''));
  process.once('exit', () => remove(claim));
}

/** Stops podman where nothing needs it. The caller holds the app's lock. */
export async function stopIdleEngine(app: App, { isAsleep = false } = {}): Promise<void> {
  const state = readAppState(app);
  const rests = state.stopped || (isAsleep && !listFolder(app.paths.launch).some(isCronInstance));
  if (!hasEngine(app) || (liveRecord(app, state)?.release.build.containers && !rests)) return;
  await withLock(lockOf(app), async () => {
    const claims = listFolder(app.paths.launch).filter((name) => name.startsWith(CLAIM));
    if (claims.some((name) => existsSync(`/proc/${name.slice(CLAIM.length)}`))) return;
    const { status, stdout } = await tryPodman(app, 'ps', '--format={{.Names}}');
    if (status === 0 && /^(network(-[\d.]+)?\s*)*$/.test(stdout.toString().trim())) await stopEngine(app);
  });
}

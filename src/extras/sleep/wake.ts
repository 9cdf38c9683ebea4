import { unattended } from '../../deploy/change/change.ts';
import { parseRelease } from '../../deploy/plan/environment.ts';
import type { Formation } from '../../deploy/plan/formation.ts';
import { recoverNow, takeApp } from '../../deploy/recovery/take-app.ts';
import { isMarkedAwake, markAsleep, markAwake, readLastSleep } from '../../deploy/rollout/asleep.ts';
import { Unhealthy } from '../../deploy/rollout/diagnosis.ts';
import { waitUntilHealthy } from '../../deploy/rollout/health.ts';
import { placeFormation } from '../../deploy/rollout/placement.ts';
import { finishRetiring, makeRoom, retire } from '../../deploy/rollout/retire.ts';
import { startInstances } from '../../deploy/rollout/start-instances.ts';
import { runnerOf } from '../../deploy/runners/runners.ts';
import { supervisorOf } from '../../host/supervisor/index.ts';
import { explain, PaasError } from '../../lib/errors.ts';
import { withLock } from '../../lib/system/lock.ts';
import { type App, readAppState } from '../../state/app.ts';
import { isWeb } from '../../state/instances.ts';
import type { Slot } from '../../state/names.ts';
import { liveRecord } from '../../state/releases.ts';

/** Returns the slot that serves, once its web processes have passed the health check. The app's log says why not. */
export async function wake(app: App): Promise<Slot> {
  const isReconciled = (): boolean => isMarkedAwake(app) || readLastSleep(app) !== undefined;
  try {
    // After a boot, a request may come before the app has had its turn.
    if (!isReconciled()) await takeApp(app, async (change) => isReconciled() || recoverNow(change));
    return await withLock(app.paths.wakeLock, () => wakeLiveRelease(app));
  } catch (error) {
    const { message, hint = '' } = explain(error);
    const instance = error instanceof Unhealthy ? error.instance.name : 'web.1';
    await supervisorOf(app.host).note(app, instance, `paas: cannot wake: ${message}. ${hint}`.trim());
    throw error;
  }
}

async function wakeLiveRelease(app: App): Promise<Slot> {
  const state = readAppState(app);
  const release = liveRecord(app, state)?.release;
  const formation = release && (await placeFormation(app, state, parseRelease(release)));
  if (!formation?.instances.some(isWeb)) throw new PaasError(`${app.name} has no web process`);
  if (formation.routing?.sleeps && !isMarkedAwake(app)) await startWeb(app, formation);
  return formation.slot;
}

async function startWeb(app: App, formation: Formation): Promise<void> {
  const change = unattended(app);
  const web = formation.instances.filter(isWeb);
  try {
    await makeRoom(change, web);
    await startInstances(change, formation, web);
    await runnerOf(app, formation.release).waitUntilPlaced?.(change, web, formation.settings);
    await waitUntilHealthy(change, formation, web);
    markAwake(app);
  } catch (error) {
    markAsleep(app, { failure: { at: Date.now(), message: explain(error).message } });
    // The requests do not wait for one that is slow to stop; the next try does.
    void finishRetiring(app, retire(app, web, 0), { hurry: true }).catch(() => {});
    throw error;
  }
}

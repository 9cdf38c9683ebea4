import { readAppState } from '../../state/app.ts';
import { isOnServer, isWeb } from '../../state/instances.ts';
import { liveRecord } from '../../state/releases.ts';
import type { Change } from '../change/change.ts';
import { parseRelease } from '../plan/environment.ts';
import { type Formation, withoutWeb } from '../plan/formation.ts';
import { isAsleep } from '../rollout/asleep.ts';
import { showLastLogLines, Unhealthy } from '../rollout/diagnosis.ts';
import { waitUntilHealthy, watchWorkers } from '../rollout/health.ts';
import { placeFormation } from '../rollout/placement.ts';
import { statusOf } from '../runners/processes.ts';

const LOG_LEAD_MS = 5000;
/** How long a process that has crashed must then have run. */
export const STEADY_MS = 30_000;

/**
 * A recovery starts processes and checks none. This holds those that are down, have just crashed, or have started since
 * `since`, to the checks of a deploy; without it, all. `withOldWeb` also checks the other web processes.
 * Returns what should run, if anything.
 */
export async function proveRecovered(
  change: Change,
  since?: number,
  { withOldWeb = false } = {},
): Promise<Formation | undefined> {
  const { app } = change;
  const state = readAppState(app);
  const release = liveRecord(app, state)?.release;
  if (!release || state.stopped) return undefined;
  const formation = await placeFormation(app, state, parseRelease(release));
  const { instances } = isAsleep(app) ? withoutWeb(formation) : formation;
  const statuses = await statusOf(app, instances);
  const fresh = instances.filter((instance, index) => {
    const status = statuses[index];
    if (since === undefined || status?.state !== 'running') return true;
    // Swarm does not say when it started them.
    return isOnServer(instance) && (status.startedAt ?? since) >= since;
  });
  const old = instances.flatMap((instance, index) => {
    const { restarts = 0, startedAt } = statuses[index] ?? {};
    // One that keeps crashing runs for a moment each time.
    const isUnsteady = restarts > 0 && Date.now() - (startedAt ?? 0) < STEADY_MS;
    const isChecked = !fresh.includes(instance) && (isUnsteady || (withOldWeb && isWeb(instance)));
    return isChecked ? { ...instance, earlierRestarts: restarts } : [];
  });
  const watched = [...fresh, ...old.filter((instance) => !isWeb(instance))];
  const began = Date.now() - LOG_LEAD_MS;
  try {
    await waitUntilHealthy(change, formation, [...fresh, ...old].filter(isWeb));
    await watchWorkers(change, formation, watched.every(isWeb) ? [] : watched);
  } catch (error) {
    if (error instanceof Unhealthy) await showLastLogLines(change, error.instance, began);
    throw error;
  }
  return formation;
}

import { supervisorOf } from '../../host/supervisor/index.ts';
import { linkTarget } from '../../lib/system/files.ts';
import { installedRouting } from '../../nginx/installed.ts';
import { currentLink, slotLinkTarget } from '../../nginx/routing.ts';
import { type App, readAppState } from '../../state/app.ts';
import {
  activeInstances,
  cronInstance,
  isOnCluster,
  processName,
  type Started,
  without,
} from '../../state/instances.ts';
import { liveRecord } from '../../state/releases.ts';
import { hasPortRules } from '../as-app/ports.ts';
import { extras } from '../interfaces/extras.ts';
import { parseRelease } from '../plan/environment.ts';
import { withoutWeb } from '../plan/formation.ts';
import { isAsleep } from '../rollout/asleep.ts';
import { placeFormation } from '../rollout/placement.ts';
import { statusOf } from '../runners/processes.ts';
import { brokenInstances } from '../runners/runners.ts';

/** Where what runs differs from the written state, in our own words. It means little while a change runs. */
export async function findDrift(app: App): Promise<string[]> {
  const state = readAppState(app);
  const release = liveRecord(app, state)?.release;
  const addons = extras().addons.processes(app);
  if (!release) return (await stoppedAmong(app, addons)).map(isMissing);
  const formation = await placeFormation(app, state, parseRelease(release));
  const { instances, routing, slot, cron, settings } = formation;
  const wasAsleep = isAsleep(app);
  const stopped = await stoppedAmong(app, [
    ...(wasAsleep ? withoutWeb(formation) : formation).instances,
    ...addons,
  ]);
  // It may have fallen asleep just now.
  if (wasAsleep !== isAsleep(app)) return [];
  const unscheduled = await supervisorOf(app.host).unscheduled(
    app,
    cron.map(({ name }) => cronInstance(name)),
  );
  const misrouted =
    installedRouting(app)?.id !== routing?.id ||
    (routing && linkTarget(currentLink(app, routing)) !== slotLinkTarget(slot));
  return [
    ...stopped.map(isMissing),
    ...(await brokenInstances(app, state, release)).map(
      ({ instance, lost }) => `${processName(instance.name)} has lost its ${lost}`,
    ),
    ...without(activeInstances(app), instances).map(
      ({ name }) => `${processName(name)} should not be running`,
    ),
    ...unscheduled.map((instance) => `${processName(instance)} is not scheduled`),
    ...(hasPortRules(app, settings) ? [] : ['the firewall does not know its ports']),
    ...(misrouted ? [`nginx does not route to v${release.number}`] : []),
  ];
}

const isMissing = (instance: string): string => `${processName(instance)} should be running, and is not`;

/** This runs every minute for every app, so the supervisor is asked only about those that show no sign of life. */
async function stoppedAmong(app: App, processes: Started[]): Promise<string[]> {
  const inDoubt = processes.filter(
    (one) => isOnCluster(one) || !supervisorOf(app.host).isKeptRunning(app, one.name),
  );
  return (await statusOf(app, inDoubt)).flatMap(({ instance, state }) =>
    state === 'stopped' ? instance : [],
  );
}

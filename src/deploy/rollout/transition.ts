import { isDeepStrictEqual } from 'node:util';
import { ServiceRollout } from '../../extras/containers/services/rollout.ts';
import { mayWakeBeside } from '../../extras/sleep/beside.ts';
import { PaasError } from '../../lib/errors.ts';
import { accepts } from '../../lib/system/sockets.ts';
import { assertNginxAnswers } from '../../nginx/running.ts';
import { type AppState, isOnOtherData, readAppState, writeAppState } from '../../state/app.ts';
import {
  activeInstances,
  type Instance,
  isInTheWayOf,
  isOnCluster,
  isWeb,
  without,
} from '../../state/instances.ts';
import { guardPorts, portsOfOthers } from '../as-app/ports.ts';
import type { Change } from '../change/change.ts';
import { unfinishedRestore } from '../change/unfinished-restore.ts';
import { scheduleCron } from '../cron/jobs.ts';
import type { ParsedRelease } from '../plan/environment.ts';
import { type Formation, portUse, withoutWeb } from '../plan/formation.ts';
import { isAsleep, markAwake, whileNoneWakes } from './asleep.ts';
import { showLastLogLines, Unhealthy } from './diagnosis.ts';
import { waitUntilHealthy, watchWorkers } from './health.ts';
import { placeFormation } from './placement.ts';
import { makeRoom, retire, stopNow } from './retire.ts';
import { startAloud, stopAloud } from './start-instances.ts';
import { checkNewRouting, switchTraffic } from './traffic/switch.ts';

export interface Transition {
  formation: Formation;
  /** Whether nginx was given a new config. */
  isRerouted: boolean;
  /** Web instances that are finishing their requests. */
  draining: Instance[];
}

/**
 * The one way to change what runs. Until the state is written, a failure or a crash is undone
 * by settling back to the old state; after that, by settling on to the new one.
 */
export async function transition(
  change: Change,
  next: AppState,
  parsed: ParsedRelease,
  onceHealthy?: () => Promise<void>,
): Promise<Transition> {
  const { app } = change;
  if (next.restore?.phase === 'committed' && !isOnOtherData(change)) throw unfinishedRestore(app);
  const begin = (): Promise<Formation> => bringUp(change, next, parsed, onceHealthy);
  const whole = async (): Promise<Transition> => commit(change, next, await begin());
  if (!isAsleep(app)) return whole();
  if (isOnOtherData(change) || !(await mayWakeBeside(app, await placeFormation(app, next, parsed))))
    return whileNoneWakes(app, whole);
  const formation = await begin();
  return whileNoneWakes(app, () => commit(change, next, formation));
}

/** Starts what is new, and sees that it is healthy. No request reaches it yet. */
async function bringUp(
  change: Change,
  next: AppState,
  parsed: ParsedRelease,
  onceHealthy?: () => Promise<void>,
): Promise<Formation> {
  const { app, report } = change;
  const before = activeInstances(app);
  const formation = await prepare(change, next, parsed, before);
  await guardPorts(app, formation.settings, report.warn);
  const isRunning = ({ name, replicas }: Instance): boolean =>
    before.some((old) => old.name === name && old.replicas === replicas);
  const [added, removed] = [
    formation.instances.filter((one) => !isRunning(one)),
    without(before, formation.instances),
  ];
  const isWorker = (instance: Instance): boolean => !isWeb(instance);
  const began = Date.now();
  try {
    const services = formation.release.services && new ServiceRollout(change, formation, added, removed);
    await services?.startBeforeWeb();
    await clearTheWay(change, added.filter(isWeb));
    await startAloud(change, formation, added.filter(isWeb));
    // A web service that has not changed may have lost what is behind it.
    const checked = services && added.length > 0 ? formation.instances : added;
    await waitUntilHealthy(change, formation, checked.filter(isWeb), added.filter(isWeb));
    await onceHealthy?.();

    // Two releases of a worker must never run together, so here the old ones go first.
    await stopAloud(change, without(removed.filter(isWorker), services?.lingering ?? []));
    await (services ? services.startAfterWeb() : startAloud(change, formation, added.filter(isWorker)));
    await watchWorkers(change, formation, added.some(isWorker) ? added : []);
  } catch (error) {
    if (error instanceof Unhealthy) await showLastLogLines(change, error.instance, began);
    throw error;
  }
  change.signal.throwIfAborted();
  return formation;
}

async function commit(change: Change, next: AppState, formation: Formation): Promise<Transition> {
  const { app } = change;
  await scheduleCron(change, formation);
  const [wasAsleep, hasWeb] = [isAsleep(app), formation.instances.some(isWeb)];
  if (hasWeb && !wasAsleep && formation.routing?.sleeps) markAwake(app);
  const isRerouted = await switchTraffic(app, formation);
  writeAppState(app, next);
  // Only now, since until the switch nginx would send requests to a slot where nothing runs.
  if (hasWeb && wasAsleep) markAwake(app);
  const stillUp = without(activeInstances(app), formation.instances);
  return { formation, isRerouted, draining: retire(app, stillUp, formation.settings.PAAS_DRAIN_TIMEOUT) };
}

async function clearTheWay(change: Change, web: Instance[]): Promise<void> {
  const old = activeInstances(change.app).filter((one) => web.some((next) => isInTheWayOf(one, next)));
  if (old.length === 0) return;
  change.report.warn(
    `${old[0]?.type} has a volume or PAAS_STOP_FIRST, and so never runs twice. There is a gap, in which requests fail, until the new one is up.`,
  );
  await stopAloud(change, old);
}

/** Plans the formation, and makes sure that its names and web ports can be had. */
async function prepare(
  change: Change,
  next: AppState,
  parsed: ParsedRelease,
  before: Instance[],
): Promise<Formation> {
  const { app, report } = change;
  const planned = await placeFormation(app, next, parsed);
  // Without new web processes there is nothing for the health check to see.
  const staysAsleep =
    isAsleep(app) && planned.routing?.sleeps && isDeepStrictEqual(next.live, readAppState(app).live);
  const formation = staysAsleep ? withoutWeb(planned) : planned;
  if (formation.routing) await assertNginxAnswers(app.host);
  await checkNewRouting(change, next, formation);
  const added = without(formation.instances, before);
  await makeRoom(change, added);

  const newWeb = added.filter(isWeb);
  const holders = before.filter((old) => newWeb.some(({ port }) => port === old.port));
  if (holders.length > 0) {
    report.warn(
      'PORT is pinned, so the old process stops before the new one starts. Unset PORT to avoid the gap.',
    );
    await stopNow(app, holders);
  }
  const taken: Instance[] = [];
  for (const instance of newWeb) {
    // The door may still listen for the slot's last release.
    const isOurs = isOnCluster(instance) && !portsOfOthers(app).includes(instance.port);
    if (!isOurs && (await accepts(formation.address, instance.port))) taken.push(instance);
  }
  if (taken.length === 0) return formation;
  if (formation.settings.PORT) {
    throw new PaasError(
      `another program listens on PORT=${formation.settings.PORT}`,
      'Choose another, or unset PORT.',
    );
  }
  return placeFormation(app, next, parsed, taken.map(portUse));
}

import { isDeepStrictEqual } from 'node:util';
import { accepts } from '../../lib/system/sockets.ts';
import { assertNginxAnswers } from '../../nginx/running.ts';
import { type AppState, isOnOtherData, readAppState, writeAppState } from '../../state/app.ts';
import { activeInstances, type Instance, isOnCluster, isWeb, without } from '../../state/instances.ts';
import { guardPorts, portsOfOthers } from '../as-app/ports.ts';
import type { Change } from '../change/change.ts';
import { unfinishedRestore } from '../change/unfinished-restore.ts';
import { scheduleCron } from '../cron/jobs.ts';
import { extras } from '../interfaces/extras.ts';
import type { ParsedRelease } from '../plan/environment.ts';
import { type Formation, portUse, withoutWeb } from '../plan/formation.ts';
import { isAsleep, markAwake, whileNoneWakes } from './asleep.ts';
import { showLastLogLines, Unhealthy } from './diagnosis.ts';
import { placeFormation } from './placement.ts';
import { makeRoom, retire } from './retire.ts';
import { assertPinnedPortFree, rollOut } from './steps.ts';
import { checkNewRouting, switchTraffic } from './traffic/switch.ts';

export interface Transition {
  formation: Formation;
  /** Whether nginx was given a new config. */
  isRerouted: boolean;
  /** Web instances that are finishing their requests. */
  draining: Instance[];
}

/**
 * Takes the app from its written state to `next`. Until the state is written, a failure or a crash is undone
 * by a recovery, which goes back to the old state; after that, it goes on to the new one.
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
  if (
    isOnOtherData(change) ||
    !(await extras().sleep.mayWakeBeside(app, await placeFormation(app, next, parsed)))
  )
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
  const purpose = isOnOtherData(change) ? 'restore' : 'deploy';
  const began = Date.now();
  try {
    await rollOut({ change, formation, purpose, postdeploy: onceHealthy }, before);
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
  if (next.publicPorts ?? readAppState(app).publicPorts) await extras().followPorts(change, next, formation);
  const isRerouted = await switchTraffic(app, formation);
  writeAppState(app, next);
  // Only now, since until the switch nginx would send requests to a slot where nothing runs.
  if (hasWeb && wasAsleep) markAwake(app);
  const stillUp = without(activeInstances(app), formation.instances);
  return { formation, isRerouted, draining: retire(app, stillUp, formation.settings.PAAS_DRAIN_TIMEOUT) };
}

/** Plans the formation, and makes sure that its names and web ports can be had. */
async function prepare(
  change: Change,
  next: AppState,
  parsed: ParsedRelease,
  before: Instance[],
): Promise<Formation> {
  const { app } = change;
  const planned = await placeFormation(app, next, parsed);
  // Without new web processes there is nothing for the health check to see.
  const staysAsleep =
    isAsleep(app) && planned.routing?.sleeps && isDeepStrictEqual(next.live, readAppState(app).live);
  const formation = staysAsleep ? withoutWeb(planned) : planned;
  if (formation.routing) await assertNginxAnswers(app.host);
  await checkNewRouting(change, next, formation);
  const added = without(formation.instances, before);
  await makeRoom(change, added);

  // A port that the app itself holds is freed by a step.
  const newWeb = added.filter((one) => isWeb(one) && !before.some(({ port }) => port === one.port));
  const taken: Instance[] = [];
  for (const instance of newWeb) {
    // The relay may still listen for the slot's last release.
    const isOurs = isOnCluster(instance) && !portsOfOthers(app).includes(instance.port);
    if (!isOurs && (await accepts(formation.address, instance.port))) taken.push(instance);
  }
  if (taken.length === 0) return formation;
  await assertPinnedPortFree(formation);
  return placeFormation(app, next, parsed, taken.map(portUse));
}

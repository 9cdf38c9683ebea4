import { PaasError } from '../../lib/errors.ts';
import { didYouMean } from '../../lib/text/suggest.ts';
import { type AppState, readAppState, writeAppState } from '../../state/app.ts';
import { readInstances } from '../../state/instances.ts';
import {
  isWebOnCluster,
  liveRecord,
  type Release,
  requireLiveRecord,
  webType,
} from '../../state/releases.ts';
import type { Change } from '../change/change.ts';
import { extras } from '../interfaces/extras.ts';
import { type ParsedRelease, parseRelease } from '../plan/environment.ts';
import { liveAfterReplacing, liveAfterRestart } from '../plan/live.ts';
import { scaleOf } from '../plan/scale.ts';
import { proveRecovered } from '../recovery/prove.ts';
import { recover } from '../recovery/take-app.ts';
import { isAsleep } from '../rollout/asleep.ts';
import { reconcileProcesses } from '../rollout/reconcile.ts';
import { finishRetiring } from '../rollout/retire.ts';
import { announce } from '../rollout/traffic/announce.ts';
import { transition } from '../rollout/transition.ts';
import { brokenInstances } from '../runners/runners.ts';
import { pendingChanges, releaseConfig } from './config.ts';

/** New processes for the live release, with any config that was set since. Also starts a stopped app. */
export async function restartApp(change: Change): Promise<void> {
  const state = readAppState(change.app);
  const live = requireLiveRecord(change.app, state);
  // A restart leaves a database running, and with it the network that the services share.
  if (live.release.services && (await brokenInstances(change.app, state, live.release)).length > 0)
    await reconcileProcesses(change);
  if (state.staged || pendingChanges(change, state, live)) return releaseConfig(change, state, live);
  await restartRelease(change, state, live.release);
}

async function restartRelease(change: Change, state: AppState, release: Release): Promise<void> {
  const parsed = parseRelease(release);
  const live = liveAfterRestart(state, release, extras().services.dependenciesOf(change.app, parsed));
  await announce(change, await transition(change, { ...state, stopped: false, live }, parsed));
}

/** For an app that is not stopped, brings back whatever was stopped behind our back. */
export async function startApp(change: Change): Promise<void> {
  const { app, report } = change;
  const { live, stopped } = readAppState(app);
  if (stopped || !live) return restartApp(change);
  const began = Date.now();
  await recover(change);
  await proveRecovered(change, began, { withOldWeb: true });
  if (isAsleep(app)) await extras().sleep.wake(app);
  report.line(`${app.name} is running.`);
}

export async function stopApp(change: Change): Promise<void> {
  const state = readAppState(change.app);
  const { release } = requireLiveRecord(change.app, state);
  await transition(change, { ...state, stopped: true }, parseRelease(release));
  await finishRetiring(change.app, readInstances(change.app));
}

/** Changes something that needs no new release, and so no new processes. */
export async function changeState(change: Change, edit: (state: AppState) => AppState): Promise<void> {
  const state = readAppState(change.app);
  const live = liveRecord(change.app, state);
  if (!live) return writeAppState(change.app, edit(state));
  await transitionAndDrain(change, edit(state), parseRelease(live.release));
}

async function transitionAndDrain(change: Change, next: AppState, parsed: ParsedRelease): Promise<void> {
  await finishRetiring(change.app, (await transition(change, next, parsed)).draining);
}

export async function scaleApp(change: Change, counts: Record<string, number>): Promise<void> {
  const state = readAppState(change.app);
  const parsed = parseRelease(requireLiveRecord(change.app, state).release);
  const types = Object.keys(scaleOf(state, parsed));
  const unknown = Object.keys(counts).find((type) => !types.includes(type));
  if (unknown) {
    const hint = `${didYouMean(unknown, types)}This app has ${types.join(', ') || 'none'}.`;
    throw new PaasError(`there is no process type ${unknown} to scale`, hint);
  }
  const web = webType(parsed.release.build) ?? '';
  // Swarm would send requests to new processes before their health check has passed, and end old ones without a drain.
  const replacesWeb =
    isWebOnCluster(parsed.release) &&
    Object.hasOwn(counts, web) &&
    counts[web] !== scaleOf(state, parsed)[web];
  const live = replacesWeb
    ? liveAfterReplacing(state, parsed.release, [web], extras().services.dependenciesOf(change.app, parsed))
    : state.live;
  await transitionAndDrain(change, { ...state, live, scale: { ...state.scale, ...counts } }, parsed);
}

/** New processes for these types, wherever Swarm now puts them. Returns once the old ones have ended. */
export async function replaceProcesses(change: Change, types: string[]): Promise<void> {
  await changeState(change, (state) => {
    const release = liveRecord(change.app, state)?.release;
    if (!release) return state;
    const dependencies = extras().services.dependenciesOf(change.app, parseRelease(release));
    return { ...state, live: liveAfterReplacing(state, release, types, dependencies) };
  });
}

/** A restart that applies nothing which waits for one. */
export async function renewProcesses(change: Change): Promise<void> {
  const state = readAppState(change.app);
  const release = liveRecord(change.app, state)?.release;
  if (!release || state.stopped || isAsleep(change.app)) return;
  await restartRelease(change, state, release);
}

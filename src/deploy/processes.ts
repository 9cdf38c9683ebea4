import { PaasError } from '../errors.ts';
import { APP_SERVERS } from '../procfile/interpret.ts';
import { type AppState, readAppState } from '../state/app.ts';
import { readInstances } from '../state/instances.ts';
import { type Release, requireLiveRecord } from '../state/releases.ts';
import { didYouMean } from '../text/suggest.ts';
import { announce } from './announce.ts';
import type { Change } from './change.ts';
import { describeDifference, releaseConfig } from './config.ts';
import { idleSlot, scaleOf } from './formation.ts';
import { finishRetiring } from './retire.ts';
import { transition } from './transition.ts';

/** New processes for the live release, with any config that was set since. Also starts a stopped app. */
export async function restartApp(change: Change): Promise<void> {
  const state = readAppState(change.app);
  const live = requireLiveRecord(change.app, state);
  if (describeDifference(live.release.config, state.config)) return releaseConfig(change, state, live);
  const next = { ...state, stopped: false, live: { release: live.number, slot: idleSlot(state) } };
  announce(change, (await transition(change, next, live.release)).formation);
}

export async function stopApp(change: Change): Promise<void> {
  const state = readAppState(change.app);
  await transition(change, { ...state, stopped: true }, requireLiveRecord(change.app, state).release);
  await finishRetiring(change.app, readInstances(change.app));
}

export async function scaleApp(change: Change, counts: [type: string, count: number][]): Promise<AppState> {
  const state = readAppState(change.app);
  const { release } = requireLiveRecord(change.app, state);
  const asked = counts.map(([type, count]) => [scalableType(state, release, type), count] as const);
  const next = { ...state, scale: { ...state.scale, ...Object.fromEntries(asked) } };
  await finishRetiring(change.app, (await transition(change, next, release)).draining);
  return next;
}

function scalableType(state: AppState, release: Release, asked: string): string {
  const types = Object.keys(scaleOf(state, release));
  const type = APP_SERVERS.some((kind) => kind === asked) ? 'web' : asked;
  if (types.includes(type)) return type;
  throw new PaasError(
    `there is no process type ${asked} to scale`,
    `${didYouMean(asked, types)}${types.length > 0 ? `This app has ${types.join(', ')}.` : 'This app has none.'}`,
  );
}

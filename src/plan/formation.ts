import { guardJobPort } from '../as-app/ports.ts';
import type { Settings } from '../env/settings.ts';
import { PaasError } from '../errors.ts';
import type { Routing } from '../nginx/routing.ts';
import type { App, AppState } from '../state/app.ts';
import type { Instance } from '../state/instances.ts';
import type { Slot } from '../state/names.ts';
import { assignPorts, claimPinnedPort } from '../state/ports.ts';
import type { ProcessType, Release } from '../state/releases.ts';
import { settingsOf } from './environment.ts';
import { planRouting } from './routing.ts';
import { activeCron, scaleOf } from './scale.ts';

const MAX_PER_APP = 256;

/** Everything that follows from an app's state and its release. */
export interface Formation {
  release: Release;
  slot: Slot;
  settings: Settings;
  instances: Instance[];
  cron: ProcessType[];
  routing: Routing | null;
}

export function idleSlot(state: AppState): Slot {
  return state.live?.slot === 'a' ? 'b' : 'a';
}

/** The PORT of builds and one-off commands. Nothing is routed to it. */
export async function jobPort(app: App): Promise<number> {
  const port = (await assignPorts(app, ['job'])).job ?? 0;
  await guardJobPort(app, port);
  return port;
}

export function portUse({ type, index, slot }: Pick<Instance, 'type' | 'index' | 'slot'>): string {
  return type === 'web' ? `web.${index}.${slot}` : `${type}.${index}`;
}

/** `state.live` says which slot. Ports in `renew` are given up for others. */
export async function planFormation(
  app: App,
  state: AppState,
  release: Release,
  renew: string[] = [],
): Promise<Formation> {
  const settings = settingsOf(release);
  const slot = state.live?.slot ?? 'a';
  const isCron = (type: string): boolean =>
    release.build.processes.some(({ name, kind }) => name === type && kind === 'cron');
  const scale = Object.fromEntries(Object.entries(scaleOf(state, release)).filter(([type]) => !isCron(type)));
  assertFeasible(scale, settings);
  const inSlot = (which: Slot): Pick<Instance, 'type' | 'index' | 'slot'>[] =>
    Object.entries(scale).flatMap(([type, count]) =>
      Array.from({ length: count }, (_, index) => ({ type, index: index + 1, slot: which })),
    );

  const ports = await assignPorts(app, [...new Set([...inSlot('a'), ...inSlot('b')].map(portUse))], renew);
  if (settings.PORT) claimPinnedPort(app, settings.PORT);
  const portOf = (place: Parameters<typeof portUse>[0]): number =>
    (place.type === 'web' ? settings.PORT : undefined) ?? ports[portUse(place)] ?? 0;
  const webPorts = (which: Slot): number[] =>
    inSlot(which)
      .filter(({ type }) => type === 'web')
      .map(portOf);

  const instances = (state.stopped ? [] : inSlot(slot)).map((place) => ({
    ...place,
    name: `${place.type}.${place.index}.v${release.number}.${slot}`,
    release: release.number,
    port: portOf(place),
    stopTimeout: settings.PAAS_STOP_TIMEOUT,
  }));
  const routing = planRouting(app, state, release, settings, {
    available: !state.stopped && scale.web !== 0,
    ports: scale.web ? { a: webPorts('a'), b: webPorts('b') } : undefined,
  });
  return { release, slot, settings, instances, cron: activeCron(state, release), routing };
}

export function assertFeasible(scale: Record<string, number>, settings: Settings): void {
  if (settings.PORT && (scale.web ?? 0) > 1) {
    throw new PaasError(
      `${scale.web} web processes cannot share PORT=${settings.PORT}`,
      'Unset PORT, or scale web to 1.',
    );
  }
  if (Object.values(scale).reduce((sum, count) => sum + count, 0) > MAX_PER_APP) {
    throw new PaasError(`an app can have at most ${MAX_PER_APP} processes`, 'Scale some types down.');
  }
}

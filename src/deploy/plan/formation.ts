import type { Settings } from '../../env/settings.ts';
import { PaasError } from '../../lib/errors.ts';
import type { Routing } from '../../nginx/routing.ts';
import type { App, AppState } from '../../state/app.ts';
import { type Forward, type Instance, isOnCluster, isWeb, type Process } from '../../state/instances.ts';
import type { Slot } from '../../state/names.ts';
import type { Ports } from '../../state/ports.ts';
import { isWebOnCluster, type ProcessType, type Release, webType } from '../../state/releases.ts';
import type { ParsedRelease } from './environment.ts';
import { planRouting } from './routing.ts';
import { activeCron, scaleOf } from './scale.ts';

const MAX_PER_APP = 256;

/** The use of the port through which the health check reaches each process on the cluster. */
export const PROBE_PORT = 'probes';

/** Everything that follows from an app's state and its release. */
export interface Formation extends ParsedRelease {
  slot: Slot;
  /** Where nginx and the health check find the web processes. */
  address: string;
  instances: Instance[];
  cron: ProcessType[];
  routing: Routing | null;
}

/** What a plan cannot work out, because it has to be claimed or looked up. */
export interface Placement {
  address: string;
  /** One for each of `portUses`. */
  ports: Ports;
  cloudflareNetworks: string[] | null;
  /** For a web process on the cluster. */
  listensOn?(instance: Process): number | undefined;
}

type Position = Pick<
  Instance,
  'type' | 'index' | 'slot' | 'place' | 'getsTraffic' | 'replicas' | 'front' | 'owner'
>;

export function portUse(position: Position): string {
  if (position.owner) return `${placeUse(position)}.${position.owner.container}`;
  // The relay has the first process's port, where nginx's old workers look for it after a move.
  return isWeb(position) || position.front !== undefined
    ? `${position.type}.${position.index || 1}.${position.slot}`
    : placeUse(position);
}

const placeUse = ({ type, index }: Position): string => `${type}.${index}`;

/** A process in a folder needs none, since it listens on the server itself. */
function forwardsOf(
  { publicPorts = [] }: AppState,
  { build }: Release,
  position: Position,
): (Omit<Forward, 'port'> & { use: string })[] {
  const wanted = publicPorts.flatMap(({ type, inside, protocol }) =>
    build.containers && inside && type === position.type && !isOnCluster(position) && !position.owner
      ? { inside, protocol, use: `${portUse(position)}:${inside}/${protocol}` }
      : [],
  );
  return [...new Map(wanted.map((forward) => [forward.use, forward])).values()];
}

/** The counts of the types that keep running. */
function runningScale(state: AppState, parsed: ParsedRelease): Record<string, number> {
  const isCron = (type: string): boolean =>
    parsed.release.build.processes.some(({ name, kind }) => name === type && kind === 'cron');
  const scale = Object.fromEntries(Object.entries(scaleOf(state, parsed)).filter(([type]) => !isCron(type)));
  assertFeasible(scale, parsed.settings);
  const doubled = parsed.release.services?.find(
    ({ name, isExclusive }) => isExclusive && (scale[name] ?? 0) > 1,
  );
  if (doubled) throw new PaasError(`${doubled.name} has a volume, and so never runs twice`, 'Scale it to 1.');
  for (const { name, sidecarOf } of parsed.release.services ?? [])
    if (sidecarOf && scale[name] && scale[name] !== scale[sidecarOf])
      throw new PaasError(
        `${name} shares the network of ${sidecarOf}, and so runs once for each of its containers`,
        'Scale both to the same number.',
      );
  return scale;
}

/** `slotOf` has the slot in which a service with a front was started. */
function positionsIn(
  release: Release,
  slot: Slot,
  scale: Record<string, number>,
  slotOf: (type: string) => Slot = () => slot,
): Position[] {
  const positions = positionsOfTypes(release, slot, scale).map((position) =>
    position.front === undefined ? position : { ...position, slot: slotOf(position.type) },
  );
  return positions.map((position) => {
    const type = release.services?.find(({ name }) => name === position.type)?.sidecarOf;
    const owner = positions.find((one) => one.type === type && one.index === position.index);
    return owner ? { ...position, owner: { type: owner.type, container: portUse(owner) } } : position;
  });
}

const positionsOfTypes = (
  { services, build, cluster }: Release,
  slot: Slot,
  scale: Record<string, number>,
): Position[] =>
  Object.entries(scale).flatMap(([type, count]): Position[] => {
    const position = { type, slot, ...(services && { getsTraffic: type === webType(build) }) };
    if (count > 0 && cluster?.spread.includes(type))
      return [{ ...position, place: 'cluster', index: 0, replicas: count }];
    const hasFront = services?.some((service) => service.name === type && service.hasFront);
    const placed = { ...position, place: 'server' as const, ...(hasFront && { front: 0 }) };
    return Array.from({ length: count }, (_, index) => ({ ...placed, index: index + 1 }));
  });

/** What the formation needs ports for. nginx knows both slots, so that a switch needs no reload. */
export function portUses(state: AppState, parsed: ParsedRelease): string[] {
  const scale = runningScale(state, parsed);
  const usesOf = (position: Position): string[] => [
    portUse(position),
    ...(position.front === undefined ? [] : [placeUse(position)]),
    ...forwardsOf(state, parsed.release, position).map(({ use }) => use),
  ];
  return [
    ...new Set(
      [...positionsIn(parsed.release, 'a', scale), ...positionsIn(parsed.release, 'b', scale)].flatMap(
        usesOf,
      ),
    ),
    ...(parsed.release.cluster ? [PROBE_PORT] : []),
  ];
}

/** `state.live` says which slot. */
export function planFormation(
  app: App,
  state: AppState,
  parsed: ParsedRelease,
  { address, ports, cloudflareNetworks, listensOn }: Placement,
): Formation {
  const { release, settings } = parsed;
  const slot = state.live?.slot ?? 'a';
  const scale = runningScale(state, parsed);
  const portOf = (position: Position): number =>
    (isWeb(position) ? settings.PORT : undefined) ?? ports[portUse(position)] ?? 0;
  const webPorts = (which: Slot): number[] => positionsIn(release, which, scale).filter(isWeb).map(portOf);
  const webCount = scale[webType(release.build) ?? ''];

  const startOf = (type: string): Pick<Instance, 'release' | 'slot'> =>
    state.live?.kept?.[type] ?? { release: release.number, slot };
  const positions = state.stopped ? [] : positionsIn(release, slot, scale, (type) => startOf(type).slot);

  const instances = positions.map((position): Instance => {
    const started = startOf(position.type);
    const isExclusive = release.services?.some(
      ({ name, isExclusive }) => name === position.type && isExclusive,
    );
    const hasFront = position.front !== undefined;
    const port = portOf(position);
    const forwards = forwardsOf(state, release, position).map(({ use, ...forward }) => ({
      ...forward,
      port: ports[use] ?? 0,
    }));
    return {
      ...position,
      ...started,
      name: `${position.type}.${position.index}.v${started.release}.${started.slot}`,
      port,
      ...(hasFront && { front: ports[placeUse(position)] ?? 0 }),
      ...(forwards.length > 0 && { forwards }),
      ...(isOnCluster(position) && isWeb(position) && { listensOn: listensOn?.({ ...position, port }) }),
      stopTimeout: settings.PAAS_STOP_TIMEOUT,
      ...((isExclusive || ((isWeb(position) || hasFront) && settings.PAAS_STOP_FIRST)) && {
        stopsFirst: true,
      }),
    };
  });
  const routing = planRouting(app, state, parsed, {
    available: !state.stopped && webCount !== 0,
    upstream: webCount
      ? { address, a: webPorts('a'), b: webPorts('b'), ...(isWebOnCluster(release) && { isDoor: true }) }
      : null,
    cloudflare: cloudflareNetworks,
  });
  return { release, settings, slot, address, instances, cron: activeCron(state, parsed), routing };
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

export const withoutWeb = (formation: Formation): Formation => ({
  ...formation,
  instances: formation.instances.filter((instance) => !isWeb(instance)),
});

import { withLock } from '../../lib/system/lock.ts';
import { tcpSockets } from '../../lib/system/sockets.ts';
import { waitUntil } from '../../lib/system/wait.ts';
import type { App } from '../../state/app.ts';
import {
  type Instance,
  isInTheWayOf,
  isOnCluster,
  isWeb,
  readInstances,
  recordInstance,
} from '../../state/instances.ts';
import type { Change } from '../change/change.ts';
import { clearAway, kill, signalToStop, statusOf } from '../runners/processes.ts';

/** A request can have chosen its slot just before the switch and not yet be connected. */
export const ARRIVAL_MS = 250;
/** A drained web process has no work left, so a deploy that needs its port waits only this long. */
const HURRIED_STOP_SECONDS = 3;

interface FinishOptions {
  hurry?: boolean;
  signal?: AbortSignal;
  /** Seconds after which a process that still has time to stop is left to a later call. */
  patience?: number;
}

/** Marks instances that get no new requests. Web ones may finish those they have. */
export function retire(app: App, instances: Instance[], drainSeconds: number): Instance[] {
  const at = Date.now();
  return instances.map((instance) => {
    const marked = {
      ...instance,
      retired: { at, deadline: at + (isWeb(instance) ? drainSeconds * 1000 : 0) },
    };
    recordInstance(app, marked);
    return marked;
  });
}

export function stopNow(app: App, instances: Instance[]): Promise<void> {
  return finishRetiring(app, retire(app, instances, 0));
}

/** Clears the names, ports and volumes that `wanted` needs of instances that are on their way out. */
export async function makeRoom({ app, report, signal }: Change, wanted: Instance[]): Promise<void> {
  const inTheWay = readInstances(app).filter(
    (old) =>
      old.retired && wanted.some((instance) => instance.name === old.name || isInTheWayOf(old, instance)),
  );
  const notice = setTimeout(() => report.info('Waiting for an earlier release to finish its requests'), 1500);
  await finishRetiring(app, inTheWay, { hurry: true, signal }).finally(() => clearTimeout(notice));
}

/** Drains, stops and forgets retired instances. Several processes may do so at once. */
export async function finishRetiring(
  app: App,
  instances: Instance[],
  options: FinishOptions = {},
): Promise<void> {
  if (instances.length === 0) return;
  // Once forgotten by another process, a name may already belong to a new instance.
  const remaining = (): Instance[] =>
    readInstances(app).filter(({ name, retired }) =>
      instances.some((ours) => ours.name === name && ours.retired?.at === retired?.at),
    );
  const locked = (act: (left: Instance[]) => unknown): Promise<unknown> =>
    withLock(app.paths.retireLock, () => remaining().length > 0 && act(remaining()));
  const gone = async (among = remaining()): Promise<boolean> =>
    (await statusOf(app, among)).every(({ state }) => state === 'stopped');

  await waitUntil(() => areDrained(remaining()), { signal: options.signal, pauseMs: 50 });
  await locked((left) => signalToStop(app, left));
  const grace = Math.max(...instances.map((instance) => stopSeconds(instance, options)));
  const patience = Math.min(options.patience ?? grace, grace);
  if (
    !(await waitUntil(gone, {
      timeoutMs: patience * 1000,
      pauseMs: instances.some(isOnCluster) ? 100 : 15,
    }))
  ) {
    if (patience < grace && remaining().some(hasTimeToStop)) return;
    await locked((left) => kill(app, left));
    // A web process on the cluster holds nothing that its successor needs.
    await waitUntil(() => gone(remaining().filter((one) => !(isOnCluster(one) && isWeb(one)))), {
      timeoutMs: 10_000,
    });
  }
  await locked((left) => clearAway(app, left));
}

const hasTimeToStop = ({ retired, stopTimeout }: Instance): boolean =>
  Date.now() < (retired?.deadline ?? 0) + stopTimeout * 1000;

function stopSeconds(instance: Instance, { hurry }: FinishOptions): number {
  return hurry && isWeb(instance)
    ? Math.min(instance.stopTimeout, HURRIED_STOP_SECONDS)
    : instance.stopTimeout;
}

function areDrained(instances: Instance[]): boolean {
  const now = Date.now();
  const draining = instances.filter(({ retired }) => retired && now < retired.deadline);
  if (draining.length === 0) return true;
  if (draining.some(({ retired }) => retired && now < retired.at + ARRIVAL_MS)) return false;
  return !hasConnections(draining);
}

export function hasConnections(instances: Instance[]): boolean {
  const ports = instances.flatMap((instance) =>
    [instance, ...(instance.forwards ?? [])].map(({ port }) => port),
  );
  const look = (): boolean =>
    tcpSockets().some(({ state, remotePort }) => state === 'open' && ports.includes(remotePort));
  // The kernel's table can skip a row while it changes, so one quiet look is not proof.
  return look() || look();
}

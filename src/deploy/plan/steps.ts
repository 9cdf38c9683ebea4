import { type Instance, isInTheWayOf, isOnCluster, isWeb, without } from '../../state/instances.ts';
import type { Dependencies } from './dependencies.ts';

/** Why requests fail from a stop until the next start has succeeded. */
export type Gap = 'pinned-port' | 'never-twice' | 'backend' | 'other-data';

export type Step =
  | { do: 'stop'; instances: Instance[]; gap?: Gap }
  | { do: 'start'; instances: Instance[] }
  /** As far as `depends_on` asks, for an owner with a sidecar still to come. */
  | { do: 'await-ready'; instances: Instance[] }
  | { do: 'await-usable'; instances: Instance[] }
  | { do: 'run-job'; type: string }
  /** Those that are `fresh` must also never have exited. */
  | { do: 'check-health'; instances: Instance[]; fresh: Instance[] }
  | { do: 'postdeploy' }
  | { do: 'watch'; instances: Instance[] }
  | { do: 'await-listening'; instances: Instance[] };

/** A restore is a deploy onto other data. A recovery goes to the written state, which has proved itself already. */
export type Purpose = 'deploy' | 'restore' | 'recovery';

export interface Situation {
  purpose: Purpose;
  running: Instance[];
  wanted: Instance[];
  dependencies?: Pick<Dependencies, 'startOrder' | 'isBackend'>;
  /** The types that are backends although nothing says that they have a port. */
  answering?: string[];
  /** The types that are to run once, to their end, when their wave comes. */
  jobs?: string[];
}

const isWorker = (instance: Instance): boolean => !isWeb(instance);
const typesOf = (instances: Instance[]): string[] => instances.map(({ type }) => type);
const isSidecarOf = (owners: Instance[], { owner }: Instance): boolean =>
  owners.some(({ type }) => type === owner?.type);

/** The steps from what runs to what is wanted. After them traffic can switch, and whatever else still runs can drain. */
export function planSteps({
  purpose,
  running,
  wanted,
  dependencies,
  answering = [],
  jobs = [],
}: Situation): Step[] {
  const isRecovery = purpose === 'recovery';
  const added = wanted.filter(
    (next) => !running.some((old) => old.name === next.name && old.replicas === next.replicas),
  );
  const newWeb = added.filter(isWeb);
  const steps: Step[] = [];
  let removed = without(running, wanted);
  let unstarted = added;
  let heldBack: Instance[] = [];

  const isWebUp = (): boolean =>
    running.some((one) => isWeb(one) && (removed.includes(one) || without([one], wanted).length === 0));
  const blocksWeb = (old: Instance): boolean => newWeb.some((next) => isInTheWayOf(old, next));
  // The old backend answers until the new one is up, and stays until the old web processes have drained.
  const overlaps = (old: Instance): boolean =>
    (dependencies?.isBackend(old.type) || answering.includes(old.type)) &&
    added.some((next) => canOverlap(old, next));
  const lingers = (old: Instance): boolean =>
    !isRecovery && (overlaps(old) || (isSidecarOf(removed, old) && !old.stopsFirst));

  function stop(picks: (old: Instance) => boolean, gap?: Gap): void {
    const picked = removed.filter(picks);
    const instances = [...new Set([...picked, ...removed.filter((old) => isSidecarOf(picked, old))])];
    removed = without(removed, instances);
    steps.push({ do: 'stop', instances, ...(gap && !isRecovery && { gap }) });
  }

  function startWave(types: string[]): void {
    const instances = added.filter(({ type }) => types.includes(type));
    unstarted = without(unstarted, instances);
    // An owner takes calls only after its sidecars, since some of its ports may be theirs.
    const waiting = [...instances.filter(({ owner }) => owner), ...heldBack, ...instances];
    heldBack = waiting.filter((one) => unstarted.some((other) => isSidecarOf([one], other)));
    steps.push(
      { do: 'start', instances },
      { do: 'await-usable', instances: without([...new Set(waiting)], heldBack) },
      { do: 'await-ready', instances: heldBack.filter((one) => instances.includes(one)) },
    );
    for (const type of types) if (jobs.includes(type) && !isRecovery) steps.push({ do: 'run-job', type });
  }

  function replaceWave(types: string[]): void {
    const isReplaced = (old: Instance): boolean =>
      isWorker(old) && types.includes(old.type) && typesOf(added).includes(old.type);
    stop((old) => isReplaced(old) && !lingers(old), isWebUp() ? 'backend' : undefined);
    startWave(types);
  }

  if (isRecovery) {
    const hadGap = removed.some((old) => isWeb(old) && wanted.some((next) => isInTheWayOf(old, next)));
    stop((old) => isWorker(old) || wanted.some((next) => isInTheWayOf(old, next)));
    dependencies?.startOrder([]).beforeWeb.forEach(startWave);
    // All of them, since a record does not prove that a process runs. One that does is left alone.
    steps.push({ do: 'start', instances: wanted });
    if (hadGap) steps.push({ do: 'await-listening', instances: wanted.filter(isWeb) });
    return steps.filter(hasWork);
  }

  const order = dependencies?.startOrder(
    typesOf(running.filter((one) => !(removed.includes(one) && lingers(one)))),
  );
  stop((old) => newWeb.some(({ port }) => port === old.port), 'pinned-port');
  if (order && added.some(({ stopsFirst }) => stopsFirst)) {
    // The old web service would find the restored database under the same name, and write to it.
    if (purpose === 'restore') stop(() => true, 'other-data');
    // A service that was renamed has its volume open under its old name.
    stop((old) => Boolean(old.stopsFirst) && !typesOf(wanted).includes(old.type));
  }
  order?.beforeWeb.forEach(replaceWave);

  const { withWeb = [], beforeHealth = [] } = order ?? {};
  const sidecars = added.filter(({ type }) => withWeb.includes(type));
  stop(blocksWeb, 'never-twice');
  stop((old) => typesOf(sidecars).includes(old.type) && !lingers(old), isWebUp() ? 'backend' : undefined);
  steps.push(
    { do: 'start', instances: [...newWeb, ...sidecars] },
    { do: 'await-usable', instances: sidecars },
    { do: 'await-ready', instances: beforeHealth.length > 0 ? newWeb : [] },
  );
  beforeHealth.forEach(replaceWave);
  // A web service that has not changed may have lost what is behind it.
  const checked = order && added.length > 0 ? wanted.filter(isWeb) : newWeb;
  const fresh = [...newWeb, ...added.filter((one) => isSidecarOf(checked, one))];
  steps.push(
    { do: 'check-health', instances: checked, fresh },
    { do: 'await-usable', instances: newWeb.filter(({ front }) => front || fresh.length > newWeb.length) },
    { do: 'postdeploy' },
  );

  // Two releases of a worker never run together, and the old one goes only once the new web processes are healthy.
  stop((old) => isWorker(old) && !lingers(old));
  if (order) order.afterWeb.forEach(startWave);
  else steps.push({ do: 'start', instances: added.filter(isWorker) });
  if (added.some(isWorker)) steps.push({ do: 'watch', instances: added });
  return steps.filter(hasWork);
}

const canOverlap = (old: Instance, next: Instance): boolean =>
  old.type === next.type &&
  (isOnCluster(old) || isOnCluster(next) || Boolean(old.front && next.front && old.slot !== next.slot)) &&
  !old.stopsFirst &&
  !next.stopsFirst;

const hasWork = (step: Step): boolean => !('instances' in step) || step.instances.length > 0;

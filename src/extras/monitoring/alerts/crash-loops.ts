import * as v from 'valibot';
import { alertKey, firingAlerts, forgetFiring, reportState } from '../../../deploy/alerts/firing.ts';
import { isInFlux } from '../../../deploy/change/change.ts';
import { supervisorOf } from '../../../host/supervisor/index.ts';
import type { App } from '../../../state/app.ts';
import { typed } from '../../../state/host.ts';
import { activeInstances, isOnCluster, isOnServer, namesOf, type Started } from '../../../state/instances.ts';
import { Count } from '../../../state/names.ts';
import { addonProcesses } from '../../addons/records.ts';
import { areAll, crashesOf, describeSwarmServices } from '../../cluster/run/tasks.ts';
import { outcomeOf } from '../../containers/podman/inside.ts';

const CRASHES_OF_A_LOOP = 3;
/** Longer than a quick crash and the longest pause after it. */
const STEADY_AFTER_MS = 150_000;
/** What a process that took the place of a crashing one must last. */
const RECOVERED_AFTER_MS = 20_000;

/** By instance: its restarts when it was last steady, and at the last look. */
export const Restarts = v.record(v.string(), v.object({ steady: Count, seen: Count }));
export type Restarts = v.InferOutput<typeof Restarts>;

interface Verdict {
  type: string;
  isLooping: boolean;
  isWell: boolean;
  lastExit?: string | null;
}

/** Returns the counts for the next look. */
export async function watchForCrashLoops(
  app: App,
  before: Restarts,
  isHeard: () => boolean,
): Promise<Restarts> {
  const instances = activeInstances(app);
  const processes: Started[] = [...instances, ...addonProcesses(app)];
  const told = firingAlerts(app).flatMap((key) => /^crash-loop@(.*)/.exec(key)?.[1] ?? []);
  if ((processes.length === 0 && told.length === 0) || !isHeard()) return {};
  if (isInFlux(app)) return before;
  const counts: Restarts = {};
  const verdicts = [
    ...(await judgeHere(app, namesOf(processes.filter(isOnServer)), before, counts)),
    ...(await judgeOnCluster(app, namesOf(processes.filter(isOnCluster)))),
  ];
  const failed = instances.flatMap((one) => (outcomeOf(app, one) === 'failed' ? one.type : []));
  for (const type of new Set([...told, ...verdicts.map((verdict) => verdict.type)])) {
    const ofType = verdicts.filter((verdict) => verdict.type === type);
    const looping = ofType.find(({ isLooping }) => isLooping);
    const about = { event: 'crash-loop', part: type } as const;
    const see = `See: ${typed(app.host, `logs ${app.name} ${type}`)}`;
    if (failed.includes(type))
      reportState(app, { ...about, ok: false, text: `${type} has failed, and stays down. ${see}` });
    else if (looping) {
      const ending =
        /^(status|signal) \d+$/.test(looping.lastExit ?? '') && looping.lastExit !== 'status 0'
          ? `, last with ${looping.lastExit}`
          : '';
      reportState(app, { ...about, ok: false, text: `${type} keeps crashing${ending}. ${see}` });
    } else if (ofType.length === 0) forgetFiring(app, alertKey('crash-loop', type));
    else if (ofType.every(({ isWell }) => isWell))
      reportState(app, { ...about, ok: true, text: `${type} has stopped crashing.` });
  }
  return counts;
}

const typeOf = (name: string): string => name.split('.')[0] ?? '';

/** The supervisor is asked only about those that have started lately. */
async function judgeHere(app: App, names: string[], before: Restarts, counts: Restarts): Promise<Verdict[]> {
  const supervisor = supervisorOf(app.host);
  const lately = names.filter(
    (name) => Date.now() - (supervisor.lastStart(app, name) ?? Date.now()) < STEADY_AFTER_MS,
  );
  const statuses = await supervisor.status(app, lately);
  return names.map((name) => {
    const { steady = 0, seen = 0 } = before[name] ?? {};
    const status = statuses.find(({ instance }) => instance === name);
    if (!status) {
      if (seen > 0) counts[name] = { steady: seen, seen };
      return { type: typeOf(name), isLooping: false, isWell: true };
    }
    const { restarts, startedAt, lastExit } = status;
    counts[name] = { steady: restarts < seen ? 0 : steady, seen: restarts };
    const isWell = restarts === 0 && Date.now() - (startedAt ?? Infinity) > RECOVERED_AFTER_MS;
    return {
      type: typeOf(name),
      isLooping: restarts - counts[name].steady >= CRASHES_OF_A_LOOP,
      isWell,
      lastExit,
    };
  });
}

async function judgeOnCluster(app: App, names: string[]): Promise<Verdict[]> {
  const services = names.length > 0 ? await describeSwarmServices(app) : [];
  return services
    .filter(({ instance }) => names.includes(instance.name))
    .map((service) => {
      const lately = crashesOf(service).filter(
        ({ createdAt }) => Date.now() - createdAt < STEADY_AFTER_MS,
      ).length;
      return {
        type: typeOf(service.instance.name),
        isLooping: lately >= CRASHES_OF_A_LOOP,
        isWell: lately === 0 && areAll(service, 'running'),
      };
    });
}

import { ask } from '../../host/spool/ask.ts';
import { supervisorOf } from '../../host/supervisor/index.ts';
import type { LogLine, LogQuery, ProcessStatus } from '../../host/supervisor/supervisor.ts';
import type { App } from '../../state/app.ts';
import {
  forgetInstance,
  type Instance,
  isOnCluster,
  isOnServer,
  namesOf,
  type Started,
} from '../../state/instances.ts';
import { extras } from '../interfaces/extras.ts';

// A started instance is known by its name, to the supervisor of its place.

const namesByPlace = (processes: Started[]): [here: string[], elsewhere: string[]] => [
  namesOf(processes.filter(isOnServer)),
  namesOf(processes.filter(isOnCluster)),
];

/** In the order of `processes`. */
export async function statusOf(app: App, processes: Started[]): Promise<ProcessStatus[]> {
  const [here, elsewhere] = namesByPlace(processes);
  const byPlace = await Promise.all([
    supervisorOf(app.host).status(app, here),
    elsewhere.length > 0 ? extras().cluster.status(app, elsewhere) : [],
  ]);
  const statuses = byPlace.flat();
  return processes.flatMap(({ name }) => statuses.find(({ instance }) => instance === name) ?? []);
}

export async function signalToStop(app: App, processes: Started[]): Promise<void> {
  const [here, elsewhere] = namesByPlace(processes);
  if (here.length > 0) await ask(app, { do: 'stop', instances: here });
  if (elsewhere.length > 0) await extras().cluster.stop(app, elsewhere);
}

export async function kill(app: App, processes: Started[]): Promise<void> {
  const [here] = namesByPlace(processes);
  if (here.length > 0) await ask(app, { do: 'kill', instances: here });
}

/** For instances that have ended. */
export async function clearAway(app: App, instances: Instance[]): Promise<void> {
  for (const instance of instances.filter(isOnServer)) forgetInstance(app, instance);
  if (instances.some(isOnCluster)) await extras().cluster.clearAway(app, instances.filter(isOnCluster));
}

/** Call before the record of what runs is trusted to be whole. */
export async function recordRunning(app: App): Promise<void> {
  if (app.host.cluster) await extras().cluster.recordRunning(app);
}

export async function* logsOf(app: App, query: LogQuery): AsyncIterable<LogLine> {
  yield* await extras().cluster.logs(app, query);
}

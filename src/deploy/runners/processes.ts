import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { closeDoorsOf } from '../../extras/cluster/run/doors.ts';
import { collectLogs, mergedLogs } from '../../extras/cluster/run/logs.ts';
import { describeServices, serviceStatus } from '../../extras/cluster/run/tasks.ts';
import { ask } from '../../host/spool/ask.ts';
import { supervisorOf } from '../../host/supervisor/index.ts';
import type { LogLine, LogQuery, ProcessStatus } from '../../host/supervisor/supervisor.ts';
import type { App } from '../../state/app.ts';
import { LOG_CURSORS } from '../../state/cluster.ts';
import {
  forgetInstance,
  type Instance,
  isOnCluster,
  isOnServer,
  namesOf,
  type Started,
} from '../../state/instances.ts';

// A started instance is known by its name, whether this server's supervisor has it or the cluster.

const bySide = (processes: Started[]): [here: string[], spread: string[]] => [
  namesOf(processes.filter(isOnServer)),
  namesOf(processes.filter(isOnCluster)),
];

export async function statusOf(app: App, processes: Started[]): Promise<ProcessStatus[]> {
  const [here, spread] = bySide(processes);
  const [statuses, services] = await Promise.all([
    supervisorOf(app.host).status(app, here),
    spread.length > 0 ? describeServices(app) : [],
  ]);
  return processes.map(
    ({ name }) =>
      statuses[here.indexOf(name)] ??
      serviceStatus(
        name,
        services.find(({ instance }) => instance.name === name),
      ),
  );
}

export async function signalToStop(app: App, processes: Started[]): Promise<void> {
  const [here, spread] = bySide(processes);
  if (here.length > 0) await ask(app, { do: 'stop', instances: here });
  if (spread.length > 0) await ask(app, { do: 'stop-services', instances: spread });
}

/** On the cluster, Docker does so by itself when the time is up. */
export async function kill(app: App, processes: Started[]): Promise<void> {
  const [here] = bySide(processes);
  if (here.length > 0) await ask(app, { do: 'kill', instances: here });
}

/** For instances that have ended. A service's logs go with it, so they are fetched first. */
export async function clearAway(app: App, instances: Instance[]): Promise<void> {
  const [, spread] = bySide(instances);
  if (spread.length > 0) {
    await collectLogs(app).catch(() => {});
    await ask(app, { do: 'remove-services', instances: spread });
  }
  for (const instance of instances) forgetInstance(app, instance);
  await closeDoorsOf(app, instances.filter(isOnCluster));
}

export function logsOf(app: App, query: LogQuery): AsyncIterable<LogLine> {
  const mayHaveSpread = app.host.cluster || existsSync(join(app.paths.logs, LOG_CURSORS));
  return mayHaveSpread ? mergedLogs(app, query) : supervisorOf(app.host).logs(app, query);
}

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { NO_PROCESS, type ProcessRow } from '../../deploy/interfaces/process-row.ts';
import type { Cluster } from '../../deploy/interfaces/providers.ts';
import { ask } from '../../host/spool/ask.ts';
import { supervisorOf } from '../../host/supervisor/index.ts';
import { withLock } from '../../lib/system/lock.ts';
import { waitUntil } from '../../lib/system/wait.ts';
import type { App } from '../../state/app.ts';
import { LOG_CURSORS } from '../../state/cluster.ts';
import {
  forgetInstance,
  type Instance,
  namesOf,
  processName,
  readInstances,
  recordInstance,
  without,
} from '../../state/instances.ts';
import { collectLogs, mergedLogs } from './run/logs.ts';
import { closeRelaysOf } from './run/relays.ts';
import { describeSwarmServices, replicasOf, swarmServiceStatus } from './run/tasks.ts';
import { usageOf } from './run/usage.ts';

const DOCKER_BOOT_MS = 90_000;

/** Swarm's services outlast a boot of this server, and its record of what runs does not. */
async function recordRunning(app: App): Promise<void> {
  if (!existsSync(app.paths.onCluster)) return;
  const isBooting = !existsSync(app.paths.instances);
  if (isBooting)
    await waitUntil(() => describeSwarmServices(app).then(Boolean, () => false), {
      timeoutMs: DOCKER_BOOT_MS,
      pauseMs: 250,
    });
  // Under the lock, or one that is just being removed would be recorded again.
  await withLock(app.paths.retireLock, async () => {
    const found = (await describeSwarmServices(app)).map(({ instance }) => instance);
    for (const instance of without(found, readInstances(app))) recordInstance(app, instance);
  });
}

async function rows(app: App, instances: Instance[]): Promise<ProcessRow[]> {
  const services = await describeSwarmServices(app);
  const usage = await usageOf(services.flatMap(({ tasks }) => tasks));
  return instances.flatMap(({ name, type, release, retired }) => {
    const service = services.find(({ instance }) => instance.name === name);
    return (service ? replicasOf(service) : []).map(
      ({ instance, state, node, container = '', startedAt, restarts }) => {
        const used = usage.get(container);
        const uptime = startedAt && Math.max(Date.now() - startedAt, 1) / 1000;
        return {
          ...{ name: processName(instance), type, release, node, restarts },
          state: retired && state === 'running' ? 'draining' : state,
          ...NO_PROCESS,
          ...(used && {
            ...used,
            cpuPercent: uptime ? Math.round((used.cpuSeconds / Math.max(uptime, 1)) * 1000) / 10 : 0,
          }),
          uptimeSeconds: uptime && Math.floor(uptime),
        };
      },
    );
  });
}

export const swarm: Cluster = {
  recordRunning,
  rows,

  async status(app, names) {
    const services = await describeSwarmServices(app);
    return names.map((name) =>
      swarmServiceStatus(
        name,
        services.find(({ instance }) => instance.name === name),
      ),
    );
  },

  stop: (app, instances) => ask(app, { do: 'stop-services', instances }),

  async clearAway(app, instances) {
    // Their logs go with them.
    await collectLogs(app).catch(() => {});
    await ask(app, { do: 'remove-services', instances: namesOf(instances) });
    for (const instance of instances) forgetInstance(app, instance);
    await closeRelaysOf(app, instances);
  },

  async logs(app, query) {
    const mayHaveMore = app.host.cluster || existsSync(join(app.paths.logs, LOG_CURSORS));
    return mayHaveMore ? mergedLogs(app, query) : supervisorOf(app.host).logs(app, query);
  },
};

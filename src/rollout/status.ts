import { addonInstance, readAddons } from '../addons/records.ts';
import { scheduledJobs } from '../cron/listing.ts';
import type { App } from '../state/app.ts';
import { type Instance, processName, readInstances } from '../state/instances.ts';
import { supervisorOf } from '../supervisor/index.ts';
import type { ProcessStatus } from '../supervisor/supervisor.ts';
import { allProcesses, withDescendants } from '../system/processes.ts';

export interface ProcessRow {
  name: string;
  type: string;
  /** Null for an add-on. */
  release: number | null;
  state: ProcessStatus['state'] | 'draining' | 'scheduled';
  pid: number | null;
  port: number | null;
  nextRun: string | null;
  uptimeSeconds: number | null;
  restarts: number;
  /** Of the whole process tree, as is memory. */
  cpuSeconds: number;
  cpuPercent: number;
  memoryBytes: number;
}

type Listed = Pick<Instance, 'name' | 'type' | 'retired'> & {
  release?: number;
  port?: number;
  nextRun?: string;
};

/** What is really running, from the supervisor and the kernel. CPU is the average since the start. */
export async function processRows(app: App): Promise<ProcessRow[]> {
  const addons = readAddons(app).map((addon) => ({
    name: addonInstance(addon),
    type: addon.name,
    port: addon.port,
  }));
  const instances: Listed[] = [...readInstances(app), ...(await scheduledJobs(app)), ...addons];
  const asked = supervisorOf(app.host).status(
    app,
    instances.map(({ name }) => name),
  );
  const { default: pidusage } = await import('pidusage');
  const [statuses, processes] = [await asked, allProcesses()];
  const trees = statuses.map(({ pid }) => (pid ? withDescendants([pid], processes) : []));
  const usage = trees.flat().length > 0 ? await pidusage(trees.flat()).catch(() => undefined) : undefined;
  pidusage.clear();

  return instances.flatMap(({ name, type, release = null, port = null, nextRun = null, retired }, index) => {
    const status = statuses[index];
    if (!status || (retired && status.state === 'stopped')) return [];
    const stats = (trees[index] ?? []).flatMap((pid) => usage?.[pid] ?? []);
    const cpuSeconds = stats.reduce((sum, { ctime }) => sum + ctime, 0) / 1000;
    const uptime = status.startedAt && Math.max(Date.now() - status.startedAt, 1) / 1000;
    return {
      name: processName(name),
      type,
      release,
      state:
        nextRun && status.state === 'stopped'
          ? 'scheduled'
          : retired && status.state === 'running'
            ? 'draining'
            : status.state,
      nextRun,
      pid: status.pid,
      port,
      uptimeSeconds: uptime && Math.floor(uptime),
      restarts: status.restarts,
      cpuSeconds,
      cpuPercent: uptime ? Math.round((cpuSeconds / uptime) * 1000) / 10 : 0,
      memoryBytes: stats.reduce((sum, { memory }) => sum + memory, 0),
    };
  });
}

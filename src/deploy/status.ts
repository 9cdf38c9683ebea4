import type { App } from '../state/app.ts';
import { namesOf, processName, readInstances } from '../state/instances.ts';
import { supervisorOf } from '../supervisor/index.ts';
import type { ProcessStatus } from '../supervisor/supervisor.ts';
import { allProcesses, withDescendants } from '../system/processes.ts';

export interface ProcessRow {
  name: string;
  type: string;
  release: number;
  state: ProcessStatus['state'] | 'draining';
  pid: number | null;
  port: number;
  uptimeSeconds: number | null;
  restarts: number;
  /** Of the whole process tree, as is memory. */
  cpuSeconds: number;
  cpuPercent: number;
  memoryBytes: number;
}

/** What is really running, from the supervisor and the kernel. CPU is the average since the start. */
export async function processRows(app: App): Promise<ProcessRow[]> {
  const instances = readInstances(app);
  const asked = supervisorOf(app.host).status(app, namesOf(instances));
  const { default: pidusage } = await import('pidusage');
  const [statuses, processes] = [await asked, allProcesses()];
  const trees = statuses.map(({ pid }) => (pid ? withDescendants([pid], processes) : []));
  const usage = trees.flat().length > 0 ? await pidusage(trees.flat()).catch(() => undefined) : undefined;
  pidusage.clear();

  return instances.flatMap(({ name, type, release, port, retired }, index) => {
    const status = statuses[index];
    if (!status || (retired && status.state === 'stopped')) return [];
    const stats = (trees[index] ?? []).flatMap((pid) => usage?.[pid] ?? []);
    const cpuSeconds = stats.reduce((sum, { ctime }) => sum + ctime, 0) / 1000;
    const uptime = status.startedAt && Math.max(Date.now() - status.startedAt, 1) / 1000;
    return {
      name: processName(name),
      type,
      release,
      state: retired && status.state === 'running' ? 'draining' : status.state,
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

import { addonInstance, readAddons } from '../addons/records.ts';
import { nextRun } from '../schedule/calendar.ts';
import { loadZone } from '../schedule/zone.ts';
import { type App, readAppState } from '../state/app.ts';
import {
  cronInstance,
  type Instance,
  isCronInstance,
  processName,
  readInstances,
} from '../state/instances.ts';
import { liveRecord } from '../state/releases.ts';
import { supervisorOf } from '../supervisor/index.ts';
import type { ProcessStatus } from '../supervisor/supervisor.ts';
import { listFolder } from '../system/files.ts';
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

async function cronJobs(app: App): Promise<Listed[]> {
  const scheduled = listFolder(app.paths.launch).filter(isCronInstance);
  const release = scheduled.length > 0 ? liveRecord(app, readAppState(app))?.release : undefined;
  if (!release) return [];
  const [{ toCalendar }, zone] = await Promise.all([
    import('../schedule/expression.ts'),
    loadZone(release.environment.CRON_TZ?.trim()),
  ]);
  return release.build.processes.flatMap(({ name, schedule }) => {
    const next =
      schedule && scheduled.includes(cronInstance(name)) && nextRun(toCalendar(schedule), zone, Date.now());
    return next
      ? {
          name: cronInstance(name),
          type: name,
          release: release.number,
          nextRun: new Date(next).toISOString(),
        }
      : [];
  });
}

/** What is really running, from the supervisor and the kernel. CPU is the average since the start. */
export async function processRows(app: App): Promise<ProcessRow[]> {
  const addons = readAddons(app).map((addon) => ({
    name: addonInstance(addon),
    type: addon.name,
    port: addon.port,
  }));
  const instances: Listed[] = [...readInstances(app), ...(await cronJobs(app)), ...addons];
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

import { hostname } from 'node:os';
import { addonProcesses } from '../../extras/addons/records.ts';
import { spreadInstances } from '../../extras/cluster/run/door-plan.ts';
import { describeServices, replicasOf } from '../../extras/cluster/run/tasks.ts';
import { supervisorOf } from '../../host/supervisor/index.ts';
import type { ProcessStatus } from '../../host/supervisor/supervisor.ts';
import { allProcesses, withDescendants } from '../../lib/system/processes.ts';
import { type App, readAppState } from '../../state/app.ts';
import { type Instance, isOnServer, processName, readInstances } from '../../state/instances.ts';
import { liveRecord, webType } from '../../state/releases.ts';
import { scheduledJobs } from '../cron/listing.ts';
import { isAsleep } from './asleep.ts';

export interface ProcessRow {
  name: string;
  type: string;
  /** Null for an add-on. */
  release: number | null;
  state: ProcessStatus['state'] | 'draining' | 'scheduled' | 'starting' | 'asleep';
  /** Only on a server that has a cluster. Null while no node has taken it. */
  node?: string | null;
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

const NO_PROCESS = { nextRun: null, pid: null, port: null, cpuSeconds: 0, cpuPercent: 0, memoryBytes: 0 };

/** Swarm knows no process's pid, CPU or memory. */
async function spreadRows(app: App, instances: Instance[]): Promise<ProcessRow[]> {
  const services = instances.length > 0 ? await describeServices(app) : [];
  return instances.flatMap(({ name, type, release, retired }) => {
    const service = services.find(({ instance }) => instance.name === name);
    return (service ? replicasOf(service) : []).map(({ instance, state, node, startedAt, restarts }) => ({
      ...{
        name: processName(instance),
        type,
        release,
        state: retired && state === 'running' ? 'draining' : state,
        node,
      },
      ...NO_PROCESS,
      restarts,
      uptimeSeconds: startedAt && Math.max(Math.floor((Date.now() - startedAt) / 1000), 0),
    }));
  });
}

/** One for each web process that a request would start. */
async function sleepingRows(app: App): Promise<ProcessRow[]> {
  const state = readAppState(app);
  const release = liveRecord(app, state)?.release;
  const type = release && webType(release.build);
  if (!type) return [];
  const { scaleOf } = await import('../plan/scale.ts');
  const { parseRelease } = await import('../plan/environment.ts');
  return Array.from({ length: scaleOf(state, parseRelease(release))[type] ?? 0 }, (_, index) => ({
    ...{
      name: `${type}.${index + 1}`,
      type,
      release: release.number,
      state: 'asleep',
      uptimeSeconds: null,
      restarts: 0,
    },
    ...NO_PROCESS,
    ...(app.host.cluster && { node: null }),
  }));
}

export async function processRows(app: App): Promise<ProcessRow[]> {
  const rows = await startedRows(app);
  if (!isAsleep(app)) return rows;
  const sleeping = (await sleepingRows(app)).filter(
    (one) => !rows.some(({ name, release }) => name === one.name && release === one.release),
  );
  return [...sleeping, ...rows];
}

async function startedRows(app: App): Promise<ProcessRow[]> {
  if (!app.host.cluster) return rowsHere(app);
  const [spread, here] = await Promise.all([spreadRows(app, spreadInstances(app)), rowsHere(app)]);
  return [...spread, ...here.map((row) => ({ ...row, node: hostname() }))];
}

/** What is really running, from the supervisor and the kernel. CPU is the average since the start. */
async function rowsHere(app: App): Promise<ProcessRow[]> {
  const instances: Listed[] = [
    ...readInstances(app).filter(isOnServer),
    ...(await scheduledJobs(app)),
    ...addonProcesses(app),
  ];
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

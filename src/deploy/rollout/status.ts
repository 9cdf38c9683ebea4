import { hostname } from 'node:os';
import { supervisorOf } from '../../host/supervisor/index.ts';
import { allProcesses, withDescendants } from '../../lib/system/processes.ts';
import { type App, readAppState } from '../../state/app.ts';
import { type Instance, isOnCluster, isOnServer, processName, readInstances } from '../../state/instances.ts';
import { liveRecord, webType } from '../../state/releases.ts';
import { scheduledJobs } from '../cron/listing.ts';
import { extras } from '../interfaces/extras.ts';
import { NO_PROCESS, type ProcessRow } from '../interfaces/process-row.ts';
import { isAsleep } from './asleep.ts';

type Listed = Pick<Instance, 'name' | 'type' | 'retired'> & {
  release?: number;
  port?: number;
  nextRun?: string;
};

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
  const instances = readInstances(app).filter(isOnCluster);
  const [elsewhere, here] = await Promise.all([
    instances.length > 0 ? extras().cluster.rows(app, instances) : [],
    rowsHere(app),
  ]);
  return [...elsewhere, ...here.map((row) => ({ ...row, node: hostname() }))];
}

/** What is really running, from the supervisor and the kernel. CPU is the average since the start. */
async function rowsHere(app: App): Promise<ProcessRow[]> {
  const instances: Listed[] = [
    ...readInstances(app).filter(isOnServer),
    ...(await scheduledJobs(app)),
    ...extras().addons.processes(app),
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

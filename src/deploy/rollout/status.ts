import { hostname } from 'node:os';
import { supervisorOf } from '../../host/supervisor/index.ts';
import { describeMemoryKill } from '../../host/supervisor/memory-kills.ts';
import { allProcesses, withDescendants } from '../../lib/system/processes.ts';
import { type App, readAppState } from '../../state/app.ts';
import { type Instance, isOnCluster, isOnServer, processName, readInstances } from '../../state/instances.ts';
import { liveRecord, runningTypes, webType } from '../../state/releases.ts';
import { runningChange } from '../change/change.ts';
import { scheduledJobs } from '../cron/listing.ts';
import { extras } from '../interfaces/extras.ts';
import { NO_PROCESS, type Outcome, type ProcessRow } from '../interfaces/process-row.ts';
import { isAsleep } from './asleep.ts';

const KILL_NEWS_MS = 86_400_000;

type Listed = Pick<Instance, 'name' | 'type' | 'retired'> & {
  release?: number;
  port?: number;
  nextRun?: string;
};

/** What runs, and what should and does not. */
export async function processRows(app: App): Promise<ProcessRow[]> {
  const started = await startedRows(app);
  // What runs can be listed even if the state is corrupt.
  return comparedWithState(app, started).catch(() => started);
}

async function comparedWithState(app: App, started: ProcessRow[]): Promise<ProcessRow[]> {
  const state = readAppState(app);
  const release = liveRecord(app, state)?.release;
  if (!release || state.stopped) return started;
  const [{ scaleOf }, { parseRelease }, { brokenInstances, runnerOf }] = await Promise.all([
    import('../plan/scale.ts'),
    import('../plan/environment.ts'),
    import('../runners/runners.ts'),
  ]);
  const scale = scaleOf(state, parseRelease(release));
  const absent = runningTypes(release).flatMap((type): ProcessRow[] => {
    const number = state.live?.kept?.[type]?.release ?? release.number;
    const sleeps = type === webType(release.build) && isAsleep(app);
    // While a change runs, those of the next release stand in.
    const there = started.filter(
      (row) =>
        row.type === type &&
        row.release !== null &&
        (row.release === number || (!sleeps && runningChange(app))),
    );
    const names = Array.from({ length: scale[type] ?? 0 }, (_, index) => `${type}.${index + 1}`);
    return names
      .filter((name) => !there.some((row) => row.name === name))
      .slice(0, Math.max(names.length - there.length, 0))
      .map((name) => ({
        ...{
          name,
          type,
          release: number,
          state: sleeps ? 'asleep' : 'stopped',
          uptimeSeconds: null,
          restarts: 0,
        },
        ...NO_PROCESS,
        ...(app.host.cluster && { node: null }),
      }));
  });
  const broken = await brokenInstances(app, state, release);
  const isBroken = (row: ProcessRow): boolean =>
    broken.some(
      ({ instance }) => processName(instance.name) === row.name && instance.release === row.release,
    );
  const outcomeOf = ({ name, type, release: number }: ProcessRow): Outcome | undefined =>
    runnerOf(app, release).outcomeOf?.({ type, index: Number(name.split('.')[1]), release: number ?? 0 });
  const judged = (row: ProcessRow): ProcessRow => {
    if (row.state !== 'running') return row;
    const outcome = outcomeOf(row);
    // One that has failed is started once more, only to rest.
    const restarts = Math.max(row.restarts - Number(outcome === 'failed'), 0);
    if (outcome) return { ...row, ...NO_PROCESS, state: outcome, uptimeSeconds: null, restarts };
    return isBroken(row) ? { ...row, state: 'broken' } : row;
  };
  return [...absent, ...started.map(judged)];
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
  const kills = await supervisorOf(app.host).memoryKills(Date.now() - KILL_NEWS_MS);
  const [statuses, processes] = [await asked, allProcesses()];
  const trees = statuses.map(({ pid }) => (pid ? withDescendants([pid], processes) : []));
  const usage = trees.flat().length > 0 ? await pidusage(trees.flat()).catch(() => undefined) : undefined;
  pidusage.clear();

  return instances.flatMap(({ name, type, release = null, port = null, nextRun = null, retired }, index) => {
    const status = statuses[index];
    if (!status || (retired && status.state === 'stopped')) return [];
    const stats = (trees[index] ?? []).flatMap((pid) => usage?.[pid] ?? []);
    const cpuSeconds = stats.reduce((sum, { ctime }) => sum + ctime, 0) / 1000;
    const killed = kills.filter((kill) => kill.app === app.name && kill.instance === name);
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
      ...(killed.length > 0 && {
        memoryKills: {
          count: killed.length,
          lastAt: new Date(killed.at(-1)?.time ?? 0).toISOString(),
          cause: `a process ${describeMemoryKill(app, name)}`,
        },
      }),
    };
  });
}

import type { ProcessStatus } from '../../host/supervisor/supervisor.ts';
import { patience, sleep, waitUntil } from '../../lib/system/wait.ts';
import type { App, AppWithData } from '../../state/app.ts';
import { type Instance, isWeb } from '../../state/instances.ts';
import type { Change } from '../change/change.ts';
import { KILLED_CAUSE } from '../change/failure.ts';
import type { Formation } from '../plan/formation.ts';
import { probeHeaders } from '../plan/routing.ts';
import { statusOf } from '../runners/processes.ts';
import { runnerOf } from '../runners/runners.ts';
import { foreignListener, Unhealthy, wrongPort } from './diagnosis.ts';

const STATUS_EVERY_MS = 150;
const DIAGNOSE_AFTER_MS = 2000;
const LISTEN_TIMEOUT_MS = 10_000;

/** One that was running before may have been restarted that often already. */
type Watched = Instance & { earlierRestarts?: number };

/** Only those that are `fresh` must also never have exited. */
export async function waitUntilHealthy(
  change: Change,
  formation: Formation,
  web: Watched[],
  fresh: Watched[] = web,
): Promise<void> {
  if (web.length === 0) return;
  const { app, report, signal } = change;
  const began = Date.now();
  const timeoutMs = Math.max(...web.map((instance) => secondsToStart(app, formation, instance))) * 1000;
  let failure: Unhealthy | undefined;
  let watchedAt = began;
  // The port may be a sidecar's, which opens it later.
  let warned = fresh.some(({ owner }) => owner);

  const healthy = async (): Promise<boolean> => {
    const timeLeft = Math.max(began + timeoutMs - Date.now(), 100);
    failure = (await Promise.all(web.map((instance) => probe(change, formation, instance, timeLeft)))).find(
      Boolean,
    );
    if (failure && Date.now() - watchedAt < STATUS_EVERY_MS) return false;
    const asked = assertStillUp(app, fresh);
    failure ??= foreignListener(app, formation, web);
    const statuses = await asked;
    watchedAt = Date.now();
    if (failure && !warned && watchedAt - began > DIAGNOSE_AFTER_MS) {
      // It may yet open the right port too, so this is no reason to give up.
      const mistake = await wrongPort(app, formation, failure.instance, statuses);
      if (mistake) report.warn(`${mistake.message}. ${mistake.hint}`);
      warned = Boolean(mistake);
    }
    return !failure;
  };
  if (await waitUntil(healthy, { timeoutMs, signal, pauseMs: 3 })) return;
  const statuses = await assertStillUp(app, fresh);
  if (failure) throw (await wrongPort(app, formation, failure.instance, statuses)) ?? failure;
}

export async function watchWorkers(
  { app, signal }: Change,
  formation: Formation,
  workers: Instance[],
): Promise<void> {
  if (workers.length === 0) return;
  const timeoutMs = formation.settings.PAAS_WORKER_CHECK * 1000;
  await waitUntil(() => assertStillUp(app, workers).then(() => false), { timeoutMs, signal, pauseMs: 100 });
}

export function secondsToStart(app: App, { release, settings }: Formation, instance: Instance): number {
  return settings.PAAS_HEALTH_TIMEOUT + (runnerOf(app, release).checkOf(instance)?.startPeriod ?? 0);
}

/** Undefined if the instance is healthy. */
export async function probe(
  { app, data }: AppWithData,
  formation: Formation,
  instance: Instance,
  timeLeft: number,
): Promise<Unhealthy | undefined> {
  const { release, settings, routing } = formation;
  const [runner, headers] = [runnerOf(app, release), probeHeaders(routing)];
  const limit = `within ${secondsToStart(app, formation, instance)} s`;
  const closed = await runner.unreachable(instance, settings, headers);
  if (closed)
    return new Unhealthy(
      instance,
      `${closed.cause} ${limit}`,
      `${closed.hint} If it needs longer, raise PAAS_HEALTH_TIMEOUT.`,
    );

  const wrongAnswer = async (path: string): Promise<string | undefined> => {
    const status = await runner.answer(instance, settings, {
      path,
      headers,
      timeoutMs: Math.min(timeLeft, 10_000),
    });
    if (status && status >= 200 && status < 400) return undefined;
    return `${path} ${status ? `answered ${status}` : 'gave no answer'}`;
  };
  // The setting is also the way past an image's check that cannot work here.
  const path = settings.PAAS_HEALTH_PATH;
  const fault = await (path ? wrongAnswer(path) : runner.failedCheck(instance, data));
  if (!fault) return undefined;
  await sleep(50);
  return new Unhealthy(
    instance,
    `was not healthy ${limit}: ${fault}`,
    path ? undefined : 'To check it another way, set PAAS_HEALTH_PATH.',
  );
}

export async function assertStillUp(app: App, instances: Watched[]): Promise<ProcessStatus[]> {
  const statuses = await statusOf(app, instances);
  for (const [index, instance] of instances.entries()) {
    const status = statuses[index];
    if (status?.state === 'running' && status.restarts <= (instance.earlierRestarts ?? 0)) continue;
    // The supervisor may learn how it ended a moment after it is gone.
    const ending = status?.lastExit ?? (await sleep(200).then(() => statusOf(app, [instance])))[0]?.lastExit;
    throw new Unhealthy(
      instance,
      `exited at start${ending ? ` with ${ending}` : ''}`,
      exitHint(instance, ending),
    );
  }
  return statuses;
}

function exitHint(instance: Instance, ending: string | null | undefined): string | undefined {
  if (ending === 'signal 9' || ending === 'status 137')
    return `${KILLED_CAUSE} Raise PAAS_MEMORY_MAX if it is set, or give the server more memory or swap.`;
  if (instance.getsTraffic === false && ending === 'status 0')
    return `If it is meant to end, give it restart: "no". To leave it out, set PAAS_SCALE=${instance.type}=0.`;
  if (isWeb(instance) || instance.owner) return undefined;
  const when = instance.getsTraffic === false ? 'To deploy without it' : 'If it is not meant to keep running';
  return `${when}, set PAAS_SCALE=${instance.type}=0.`;
}

export async function waitUntilListening(app: App, formation: Formation, web: Instance[]): Promise<void> {
  const runner = runnerOf(app, formation.release);
  for (const instance of web) {
    const isUp = async (): Promise<boolean> =>
      !(await runner.unreachable(instance, formation.settings, probeHeaders(formation.routing)));
    await waitUntil(isUp, { timeoutMs: patience(LISTEN_TIMEOUT_MS) });
  }
}

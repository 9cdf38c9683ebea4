import type { Change } from '../change/change.ts';
import { KILLED_CAUSE } from '../change/failure.ts';
import type { Formation } from '../plan/formation.ts';
import type { App } from '../state/app.ts';
import { type Instance, isWeb, namesOf } from '../state/instances.ts';
import { supervisorOf } from '../supervisor/index.ts';
import type { ProcessStatus } from '../supervisor/supervisor.ts';
import { accepts, httpStatus } from '../system/sockets.ts';
import { sleep, waitUntil } from '../system/wait.ts';
import { foreignListener, Unhealthy, wrongPort } from './diagnosis.ts';

const STATUS_EVERY_MS = 150;
const DIAGNOSE_AFTER_MS = 2000;

export async function waitUntilHealthy(change: Change, formation: Formation, web: Instance[]): Promise<void> {
  if (web.length === 0) return;
  const { app, report, signal } = change;
  const began = Date.now();
  const timeoutMs = formation.settings.PAAS_HEALTH_TIMEOUT * 1000;
  let failure: Unhealthy | undefined;
  let watchedAt = began;
  let warned = false;

  const healthy = async (): Promise<boolean> => {
    const timeLeft = Math.max(began + timeoutMs - Date.now(), 100);
    failure = (await Promise.all(web.map((instance) => probe(formation, instance, timeLeft)))).find(Boolean);
    if (failure && Date.now() - watchedAt < STATUS_EVERY_MS) return false;
    const asked = assertStillUp(app, web);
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
  const statuses = await assertStillUp(app, web);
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

/** Undefined if the instance is healthy. */
export async function probe(
  { settings, routing, address: host }: Formation,
  instance: Instance,
  timeLeft: number,
): Promise<Unhealthy | undefined> {
  const { port } = instance;
  const limit = `within ${settings.PAAS_HEALTH_TIMEOUT} s`;
  if (!(await accepts(host, port))) {
    const hint = 'It must listen on $PORT. If it needs longer, raise PAAS_HEALTH_TIMEOUT.';
    return new Unhealthy(instance, `did not open port ${port} ${limit}`, hint);
  }
  const path = settings.PAAS_HEALTH_PATH;
  if (!path) return undefined;
  const headers = {
    Host: routing?.mounts[0]?.host.replace('*', 'www') ?? 'localhost',
    ...(routing?.httpsOnly && { 'X-Forwarded-Proto': 'https' }),
  };
  const status = await httpStatus({ host, port, path, headers, timeoutMs: Math.min(timeLeft, 10_000) });
  if (status && status >= 200 && status < 400) return undefined;
  await sleep(50);
  return new Unhealthy(
    instance,
    `was not healthy ${limit}: ${path} ${status ? `answered ${status}` : 'gave no answer'}`,
  );
}

async function assertStillUp(app: App, instances: Instance[]): Promise<ProcessStatus[]> {
  const statuses = await supervisorOf(app.host).status(app, namesOf(instances));
  for (const [index, instance] of instances.entries()) {
    const status = statuses[index];
    if (status?.state === 'running' && status.restarts === 0) continue;
    // The supervisor may learn how it ended a moment after it is gone.
    const ending =
      status?.lastExit ??
      (await sleep(200).then(() => supervisorOf(app.host).status(app, [instance.name])))[0]?.lastExit;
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
  return isWeb(instance)
    ? undefined
    : `If it is not meant to keep running, set PAAS_SCALE=${instance.type}=0.`;
}

export async function waitUntilListening(
  { instances, address }: Formation,
  timeoutMs = 10_000,
): Promise<void> {
  for (const { port } of instances.filter(isWeb)) {
    await waitUntil(() => accepts(address, port), { timeoutMs });
  }
}

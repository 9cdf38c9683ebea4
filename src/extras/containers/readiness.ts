import type { Change } from '../../deploy/change/change.ts';
import { type Formation, portUse } from '../../deploy/plan/formation.ts';
import { Unhealthy } from '../../deploy/rollout/diagnosis.ts';
import { assertStillUp, secondsToStart } from '../../deploy/rollout/health.ts';
import { statusOf } from '../../deploy/runners/processes.ts';
import { runnerOf } from '../../deploy/runners/runners.ts';
import type { ProcessStatus } from '../../host/supervisor/supervisor.ts';
import { tryExec } from '../../lib/system/exec.ts';
import { waitUntil } from '../../lib/system/wait.ts';
import type { Condition, Service } from '../../state/containers.ts';
import { typed } from '../../state/host.ts';
import { activeInstances, type Instance, isWeb, without } from '../../state/instances.ts';
import { webType } from '../../state/releases.ts';
import { serviceAddress } from './plan/network.ts';
import { type PodmanCall, podmanCommand } from './podman/engine.ts';
import { answeringTypes } from './podman/helpers.ts';
import { isDone, isOpenToOthers, listenersBelow } from './podman/inside.ts';
import networkScript from './podman/network.sh?raw';

const LISTEN_SECONDS = 30;
const CHECK_PAUSE_MS = 200;

const isWanted = (services: Service[], name: string, condition?: Condition): boolean =>
  services.some(
    ({ dependsOn }) => Object.hasOwn(dependsOn, name) && (!condition || dependsOn[name] === condition),
  );

/**
 * Returns once others can use a service that has just started. Docker does not wait for its port. But an app that
 * fails to connect and is restarted works there in the end, and here it would fail the deploy.
 */
export async function waitUntilUsable(
  change: Change,
  formation: Formation,
  instance: Instance,
): Promise<void> {
  await waitForPortsOfSidecars(change, formation, instance);
  if (!instance.front) return waitUntilReady(change, formation, instance);
  const { app, signal } = change;
  const isServed = (await answeringTypes(app, without(activeInstances(app), [instance]))).includes(
    instance.type,
  );
  const seconds = secondsToStart(app, formation, instance);
  const listens = async (): Promise<boolean> =>
    isDone(app, instance) || isOpenToOthers((await assertStillUp(app, [instance]))[0]?.pid);
  if (isServed && !(await waitUntil(listens, { timeoutMs: seconds * 1000, signal, pauseMs: 50 })))
    throw new Unhealthy(
      instance,
      `opened no port within ${seconds} s`,
      'If it needs longer, raise PAAS_HEALTH_TIMEOUT.',
    );
  await waitUntilReady(change, formation, instance);
  const call: PodmanCall['call'] = ['admit', serviceAddress(instance.front), serviceAddress(instance.port)];
  if (
    (await tryExec(podmanCommand(app, { script: networkScript, call }), { cwd: '/' })).status !== 0 &&
    !isDone(app, instance)
  )
    throw new Unhealthy(
      instance,
      'could not be given its address',
      `See: ${typed(app.host, `logs ${app.name} podman`)}`,
    );
}

/** Nothing need say that a sidecar has a port. But the network that this one replaces shows how many are to come. */
async function waitForPortsOfSidecars(
  { app, signal }: Change,
  formation: Formation,
  owner: Instance,
): Promise<void> {
  const sidecars = formation.instances.filter((one) => one.owner?.container === portUse(owner));
  const old = without(activeInstances(app), formation.instances).find(({ type }) => type === owner.type);
  if (!old || sidecars.length === 0) return;
  const portsAt = ([status]: ProcessStatus[]): number =>
    new Set(listenersBelow(status?.pid).map(({ localPort }) => localPort)).size;
  const wanted = portsAt(await statusOf(app, [old]));
  const hasAll = async (): Promise<boolean> =>
    portsAt(await assertStillUp(app, [owner, ...sidecars])) >= wanted;
  // The new release may have fewer.
  await waitUntil(hasAll, { timeoutMs: secondsToStart(app, formation, owner) * 1000, signal, pauseMs: 50 });
}

export async function waitUntilReady(
  { app, data, signal }: Change,
  formation: Formation,
  instance: Instance,
): Promise<void> {
  const { release } = formation;
  const { services = [] } = release;
  const runner = runnerOf(app, release);
  const isChecked = instance.owner || isWanted(services, instance.type, 'service_healthy');
  const isOverruled = isWeb(instance) && formation.settings.PAAS_HEALTH_PATH;
  const check = isChecked && !isOverruled ? runner.checkOf(instance) : null;
  const service = services.find(({ name }) => name === instance.type);
  const web = services.find(({ name }) => name === webType(release.build));
  // A worker has the port of the web service's image, and never opens it.
  const isWorker = service !== web && service?.image === web?.image && service?.port === undefined;

  if (!isWorker && (isWanted(services, instance.type) || !service?.getsConfig || instance.owner)) {
    // A database passes its check while it sets itself up, with its port still closed. Docker asks only after an interval.
    const timeoutMs = Math.min(check?.interval ?? Infinity, LISTEN_SECONDS) * 1000;
    const listens = async (): Promise<boolean> =>
      !runner.isYetToListen(instance, (await assertStillUp(app, [instance]))[0]);
    await waitUntil(listens, { timeoutMs, signal, pauseMs: 50 });
  }
  if (!check) return;

  const seconds = Math.max(
    secondsToStart(app, formation, instance),
    check.startPeriod + check.retries * check.interval,
  );
  let fault: string | undefined;
  const passes = async (): Promise<boolean> => {
    await assertStillUp(app, [instance]);
    return isDone(app, instance) || !(fault = await runner.failedCheck(instance, data));
  };
  if (!(await waitUntil(passes, { timeoutMs: seconds * 1000, signal, pauseMs: CHECK_PAUSE_MS })))
    throw new Unhealthy(
      instance,
      `was not healthy within ${seconds} s: ${fault}`,
      'If it needs longer, give its healthcheck a start_period.',
    );
}

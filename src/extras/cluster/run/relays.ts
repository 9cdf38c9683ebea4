import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { writeLaunchScript } from '../../../deploy/as-app/launch-script.ts';
import { runJob } from '../../../deploy/as-app/lifeline.ts';
import { unitSettings } from '../../../deploy/plan/unit-settings.ts';
import type { Settings } from '../../../env/settings.ts';
import { ask, inquire } from '../../../host/spool/ask.ts';
import { type DoorFacts, Doors } from '../../../host/spool/cluster.ts';
import { haveStopped, supervisorOf } from '../../../host/supervisor/index.ts';
import { PaasError } from '../../../lib/errors.ts';
import { SYSTEM_PATH } from '../../../lib/system/exec.ts';
import { remove, removeForGood } from '../../../lib/system/files.ts';
import { withLock } from '../../../lib/system/lock.ts';
import { listeningPorts } from '../../../lib/system/sockets.ts';
import { both, waitUntil } from '../../../lib/system/wait.ts';
import { shellQuote } from '../../../lib/text/shell.ts';
import { render } from '../../../lib/text/template.ts';
import type { App } from '../../../state/app.ts';
import { STREAM_MODULE } from '../../../state/cluster.ts';
import { typed } from '../../../state/host.ts';
import {
  activeInstances,
  INNER_DOOR,
  type Instance,
  isOnServer,
  isWeb,
  namesOf,
  OUTER_DOOR,
} from '../../../state/instances.ts';
import type { Variables } from '../../../state/names.ts';
import {
  allowContainers,
  ensureEngine,
  type PodmanCall,
  podmanInvocation,
} from '../../containers/podman/engine.ts';
import { listenersBelow } from '../../containers/podman/inside.ts';
import { type DoorPlan, INNER, OUTER, type Passage } from '../plan/relays.ts';
import { claimNetwork, currentDoors, spreadInstances } from './relay-plan.ts';
import template from './relay.conf.mustache?raw';
import script from './relays.sh?raw';
import { describeServices } from './tasks.ts';

const OPEN_TIMEOUT_MS = 60_000;
const DOCKER_DNS = '127.0.0.11';
const PODMAN_DNS = '10.89.0.1';

function doorConfig({ paths }: App, name: string, passages: Passage[]): string {
  return render(template, {
    module: existsSync(STREAM_MODULE) && STREAM_MODULE,
    // Of podman's user namespace.
    isRoot: name === INNER,
    pidFile: join(paths.doors, `${name}.pid`),
    resolver: name === INNER ? PODMAN_DNS : DOCKER_DNS,
    passages: passages.map(({ from, to, kind }) => ({
      from,
      to,
      isTcp: !from.startsWith('unix:'),
      asked: kind === 'asked',
      byName: kind === 'byName',
    })),
  });
}

/** By type, what the Compose services on this server listen on, which their files may not say. */
async function openPorts(app: App): Promise<Record<string, number[]>> {
  const staying = activeInstances(app).filter(
    (instance) => isOnServer(instance) && instance.getsTraffic !== undefined,
  );
  const statuses = await supervisorOf(app.host).status(app, namesOf(staying));
  const portsOf = (index: number): number[] =>
    listenersBelow(statuses[index]?.pid).flatMap(({ isLoopback, localPort }) =>
      isLoopback ? [] : localPort,
    );
  return Object.fromEntries(staying.map(({ type }, index) => [type, portsOf(index).sort()]));
}

async function writeConfigs(app: App, { passages }: DoorPlan): Promise<void> {
  const { doors } = app.paths;
  const own = `${shellQuote(doors)}/"$1"`;
  // One that is still ending would take its successor's sockets with it.
  const starter = `exec 9>${own}.lock && flock 9 && rm -f ${own}-*.sock && exec ${shellQuote(app.host.nginx.binary)} -e stderr -c ${own}.conf\n`;
  const files = Object.entries(passages).map(([name, ways]) => [
    join(doors, `${name}.new`),
    doorConfig(app, name, ways),
  ]);
  files.push([join(doors, 'run.new'), starter]);
  const invocation = podmanInvocation(app, {
    script: `${script}\ncd ${shellQuote(doors)} || exit`,
    call: ['renew_doors', ...Object.keys(passages)],
    files: Object.fromEntries(files) as Variables,
  });
  let said = '';
  if (
    (await runJob(
      app,
      'ours',
      invocation,
      (chunk) => void (said += chunk.toString()),
      new AbortController().signal,
    )) !== 0
  )
    throw new PaasError(`cannot configure the way to the cluster: ${said.trim()}`);
}

/** Whether they have been opened since the last boot, and not closed. */
export const hasDoors = (app: App): boolean => existsSync(join(app.paths.launch, OUTER_DOOR));

/** Under a lock, since an old release may be cleared away while a new one starts. */
function renewConfigs(app: App): Promise<DoorPlan> {
  return withLock(join(app.paths.launch, 'doors.lock'), async () => {
    const plan = currentDoors(app, await openPorts(app));
    await writeConfigs(app, plan);
    return plan;
  });
}

/** Frees the ports of instances that have just been forgotten. */
export async function closeDoorsOf(app: App, instances: Instance[]): Promise<void> {
  const web = instances.filter(isWeb);
  if (web.length === 0 || !hasDoors(app)) return;
  await renewConfigs(app);
  await waitUntil(
    () => !listeningPorts(({ localPort }) => web.some(({ port }) => port === localPort)).length,
    { timeoutMs: 2000 },
  );
}

async function startOwnDoors(app: App, { passages }: DoorPlan, settings: Settings): Promise<void> {
  const { doors, engine } = app.paths;
  writeLaunchScript(app, OUTER_DOOR, {
    argv: ['/bin/sh', 'run.sh', OUTER],
    folder: doors,
    environment: { PATH: SYSTEM_PATH },
  });
  if (passages[INNER]) {
    await ensureEngine(app);
    const call: PodmanCall = { script, call: ['run_inner_door'], variables: { PAAS_CONTAINER_OF: engine } };
    writeLaunchScript(app, INNER_DOOR, { ...podmanInvocation(app, call), folder: doors });
  }
  await ask(app, {
    do: 'start',
    instances: [OUTER_DOOR, ...(passages[INNER] ? [INNER_DOOR] : [])],
    unit: unitSettings(settings, true),
  });
}

export const describeDoors = (app: App): Promise<DoorFacts[]> => inquire(app, 'describe-doors', Doors);

/** Makes the ways between this server and the app's network fit what is recorded. Returns once a process could use them. */
export async function openDoors(app: App, settings: Settings): Promise<void> {
  const network = claimNetwork(app);
  if (!existsSync(app.paths.engine)) await allowContainers(app);
  const plan = await renewConfigs(app);
  await both(startOwnDoors(app, plan, settings), ask(app, { do: 'set-doors', network, doors: plan.doors }));
  let closed: DoorFacts | undefined;
  const areOpen = async (): Promise<boolean> =>
    !(closed = (await describeDoors(app)).find(({ isUp }) => !isUp));
  if (!(await waitUntil(areOpen, { timeoutMs: OPEN_TIMEOUT_MS, pauseMs: 50 })))
    throw new PaasError(
      `the way to the cluster does not open: ${closed?.error || 'Swarm has not started it'}`,
      `See: ${typed(app.host, 'doctor')}`,
    );
}

/** Once nothing of the app is on the cluster, nothing is left there. The caller holds the app's lock. */
export async function closeIdleDoors(app: App): Promise<void> {
  if (!existsSync(app.paths.onCluster) || spreadInstances(app).length > 0) return;
  const own = [OUTER_DOOR, INNER_DOOR];
  await ask(app, { do: 'stop', instances: own });
  await waitUntil(() => haveStopped(app, own), { timeoutMs: OPEN_TIMEOUT_MS });
  for (const name of own) remove(join(app.paths.launch, name));
  if (app.host.cluster) {
    // A boot has emptied the record, and nothing has filled it since.
    if ((await describeServices(app)).length > 0) return;
    await ask(app, { do: 'clear-cluster' });
  }
  removeForGood(app.paths.onCluster);
}

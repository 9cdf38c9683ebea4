import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { writeLaunchScript } from '../../../deploy/as-app/launch-script.ts';
import { runJob } from '../../../deploy/as-app/lifeline.ts';
import { unitSettings } from '../../../deploy/plan/unit-settings.ts';
import type { Settings } from '../../../env/settings.ts';
import { ask, inquire } from '../../../host/spool/ask.ts';
import { type RelayFacts, Relays } from '../../../host/spool/cluster.ts';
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
  INNER_RELAY,
  type Instance,
  isOnServer,
  isWeb,
  namesOf,
  OUTER_RELAY,
} from '../../../state/instances.ts';
import type { Variables } from '../../../state/names.ts';
import {
  allowContainers,
  ensureEngine,
  type PodmanCall,
  podmanInvocation,
} from '../../containers/podman/engine.ts';
import { SERVICE_DNS } from '../../containers/plan/network.ts';
import { listenersBelow } from '../../containers/podman/inside.ts';
import { INNER, OUTER, type Passage, type RelayPlan } from '../plan/relays.ts';
import { claimNetwork, clusterInstances, currentRelays } from './relay-plan.ts';
import template from './relay.conf.mustache?raw';
import script from './relays.sh?raw';
import { describeSwarmServices } from './tasks.ts';

const OPEN_TIMEOUT_MS = 60_000;
const DOCKER_DNS = '127.0.0.11';

function relayConfig({ paths }: App, name: string, passages: Passage[]): string {
  return render(template, {
    module: existsSync(STREAM_MODULE) && STREAM_MODULE,
    // Of podman's user namespace.
    isRoot: name === INNER,
    pidFile: join(paths.relays, `${name}.pid`),
    resolver: name === INNER ? SERVICE_DNS : DOCKER_DNS,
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

async function writeConfigs(app: App, { passages }: RelayPlan): Promise<void> {
  const { relays } = app.paths;
  const own = `${shellQuote(relays)}/"$1"`;
  // One that is still ending would take its successor's sockets with it.
  const starter = `exec 9>${own}.lock && flock 9 && rm -f ${own}-*.sock && exec ${shellQuote(app.host.nginx.binary)} -e stderr -c ${own}.conf\n`;
  const files = Object.entries(passages).map(([name, ways]) => [
    join(relays, `${name}.new`),
    relayConfig(app, name, ways),
  ]);
  files.push([join(relays, 'run.new'), starter]);
  const invocation = podmanInvocation(app, {
    script: `${script}\ncd ${shellQuote(relays)} || exit`,
    call: ['renew_relays', ...Object.keys(passages)],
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
export const hasRelays = (app: App): boolean => existsSync(join(app.paths.launch, OUTER_RELAY));

/** Under a lock, since an old release may be cleared away while a new one starts. */
function renewConfigs(app: App): Promise<RelayPlan> {
  return withLock(join(app.paths.launch, 'doors.lock'), async () => {
    const plan = currentRelays(app, await openPorts(app));
    await writeConfigs(app, plan);
    return plan;
  });
}

/** Frees the ports of instances that have just been forgotten. */
export async function closeRelaysOf(app: App, instances: Instance[]): Promise<void> {
  const web = instances.filter(isWeb);
  if (web.length === 0 || !hasRelays(app)) return;
  await renewConfigs(app);
  await waitUntil(
    () => !listeningPorts(({ localPort }) => web.some(({ port }) => port === localPort)).length,
    { timeoutMs: 2000 },
  );
}

async function startOwnRelays(app: App, { passages }: RelayPlan, settings: Settings): Promise<void> {
  const { relays, engine } = app.paths;
  writeLaunchScript(app, OUTER_RELAY, {
    argv: ['/bin/sh', 'run.sh', OUTER],
    folder: relays,
    environment: { PATH: SYSTEM_PATH },
  });
  if (passages[INNER]) {
    await ensureEngine(app);
    const call: PodmanCall = { script, call: ['run_inner_relay'], variables: { PAAS_CONTAINER_OF: engine } };
    writeLaunchScript(app, INNER_RELAY, { ...podmanInvocation(app, call), folder: relays });
  }
  await ask(app, {
    do: 'start',
    instances: [OUTER_RELAY, ...(passages[INNER] ? [INNER_RELAY] : [])],
    unit: unitSettings(settings, true),
  });
}

export const describeRelays = (app: App): Promise<RelayFacts[]> => inquire(app, 'describe-relays', Relays);

/** Makes the ways between this server and the app's network fit what is recorded. Returns once a process could use them. */
export async function openRelays(app: App, settings: Settings): Promise<void> {
  const network = claimNetwork(app);
  if (!existsSync(app.paths.engine)) await allowContainers(app);
  const plan = await renewConfigs(app);
  await both(
    startOwnRelays(app, plan, settings),
    ask(app, { do: 'set-relays', network, relays: plan.relays }),
  );
  let closed: RelayFacts | undefined;
  const areOpen = async (): Promise<boolean> =>
    !(closed = (await describeRelays(app)).find(({ isUp }) => !isUp));
  if (!(await waitUntil(areOpen, { timeoutMs: OPEN_TIMEOUT_MS, pauseMs: 50 })))
    throw new PaasError(
      `the way to the cluster does not open: ${closed?.error || 'Swarm has not started it'}`,
      `See: ${typed(app.host, 'doctor')}`,
    );
}

/** Once nothing of the app is on the cluster, nothing is left there. The caller holds the app's lock. */
export async function closeIdleRelays(app: App): Promise<void> {
  if (!existsSync(app.paths.onCluster) || clusterInstances(app).length > 0) return;
  const own = [OUTER_RELAY, INNER_RELAY];
  await ask(app, { do: 'stop', instances: own });
  await waitUntil(() => haveStopped(app, own), { timeoutMs: OPEN_TIMEOUT_MS });
  for (const name of own) remove(join(app.paths.launch, name));
  if (app.host.cluster) {
    // A boot has emptied the record, and nothing has filled it since.
    if ((await describeSwarmServices(app)).length > 0) return;
    await ask(app, { do: 'clear-cluster' });
  }
  removeForGood(app.paths.onCluster);
}

import { basename } from 'node:path';
import type { Broken } from '../../../deploy/interfaces/runner.ts';
import { supervisorOf } from '../../../host/supervisor/index.ts';
import type { ProcessStatus } from '../../../host/supervisor/supervisor.ts';
import { readProcFile, withDescendants } from '../../../lib/system/processes.ts';
import { listeningPorts } from '../../../lib/system/sockets.ts';
import { sleep } from '../../../lib/system/wait.ts';
import type { App } from '../../../state/app.ts';
import { ENGINE_INSTANCE, type Instance, isWeb, namesOf } from '../../../state/instances.ts';
import type { Release } from '../../../state/releases.ts';
import { serviceAddress } from '../plan/network.ts';
import { isOpenToOthers, processInside } from './inside.ts';

// podman starts these beside a container and never looks at them again. Each stays below the process that its unit began with.

const NETWORK_HELPERS = ['slirp4netns', 'aardvark-dns'];
const PORT_HELPERS = ['rootlessport', 'rootlessport-child'];
/** A container exists a moment before its helpers do. */
const SECOND_LOOK_MS = 1500;

/** Once it has run out of files, rootlessport lives on with its port closed. */
function closedPort(ports: number[]): string | undefined {
  const open = ports.length > 0 ? listeningPorts(({ isLoopback }) => isLoopback) : [];
  return ports.every((port) => open.includes(port)) ? undefined : 'port';
}

/** The first of `helpers` that the instance lacks, although its container runs. */
async function lostHelper(
  status: ProcessStatus | undefined,
  helpers: string[],
  ports: number[] = [],
): Promise<string | undefined> {
  const pid = status?.state === 'running' && status.pid;
  const inside = pid && processInside(pid);
  if (!inside) return undefined;
  const look = (): string | undefined => {
    const programs = withDescendants([pid]).map((one) =>
      basename(readProcFile(one, 'cmdline').split('\0')[0] ?? ''),
    );
    const lost = helpers.find((name) => !programs.includes(name)) ?? closedPort(ports);
    return processInside(pid) === inside ? lost : undefined;
  };
  return look() && sleep(SECOND_LOOK_MS).then(look);
}

/** What the network that an app's services share has lost. */
export async function lostByNetwork(app: App, helpers = NETWORK_HELPERS): Promise<string | undefined> {
  const [engine] = await supervisorOf(app.host).status(app, [ENGINE_INSTANCE]);
  return lostHelper(engine, helpers);
}

export async function findBroken(app: App, { services }: Release, instances: Instance[]): Promise<Broken[]> {
  const shared = services && instances.length > 0 && (await lostByNetwork(app));
  if (shared) return instances.map((instance) => ({ instance, lost: shared }));
  const statuses = await supervisorOf(app.host).status(app, namesOf(instances));
  const judge = async (instance: Instance, index: number): Promise<Broken[]> => {
    const helpers = [
      // Without it, nothing that the container prints reaches the log.
      'conmon',
      ...(services ? [] : ['slirp4netns']),
      ...(isWeb(instance) || instance.forwards ? PORT_HELPERS : []),
    ];
    const lost = await lostHelper(statuses[index], helpers, [
      ...(isWeb(instance) && instance.port ? [instance.port] : []),
      ...(instance.forwards ?? []).flatMap(({ port, protocol }) => (protocol === 'tcp' ? port : [])),
    ]);
    const front =
      instance.front &&
      statuses[index] &&
      processInside(statuses[index].pid) &&
      `network-${serviceAddress(instance.front)}`;
    const missing = lost ?? (front ? await lostByNetwork(app, [front]) : undefined);
    return missing ? [{ instance, lost: missing }] : [];
  };
  return (await Promise.all(instances.map(judge))).flat();
}

/** The types of those that have a front, and a port open to the other services. */
export async function answeringTypes(app: App, instances: Instance[]): Promise<string[]> {
  const fronted = instances.filter(({ front }) => front);
  const statuses = await supervisorOf(app.host).status(app, namesOf(fronted));
  return fronted.flatMap(({ type }, at) => (isOpenToOthers(statuses[at]?.pid) ? type : []));
}

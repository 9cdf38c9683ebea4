import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { asJob, ensureProvisioned, shellCall } from '../../../deploy/as-app/app-user.ts';
import { type Invocation, writeLaunchScript } from '../../../deploy/as-app/launch-script.ts';
import { unitSettings } from '../../../deploy/plan/unit-settings.ts';
import { ask } from '../../../host/spool/ask.ts';
import { haveStopped, supervisorOf } from '../../../host/supervisor/index.ts';
import type { LogLine, ProcessStatus } from '../../../host/supervisor/supervisor.ts';
import { containersAreOff, PaasError } from '../../../lib/errors.ts';
import { whyNoContainers } from '../../../lib/system/container-tools.ts';
import { type Finished, tryExec } from '../../../lib/system/exec.ts';
import { linkTarget, remove } from '../../../lib/system/files.ts';
import { SCRIPT_PATH } from '../../../lib/system/namespaces.ts';
import { patience, ranOutAfter, waitUntil } from '../../../lib/system/wait.ts';
import type { App } from '../../../state/app.ts';
import { ENGINE_INSTANCE } from '../../../state/instances.ts';
import type { Variables } from '../../../state/names.ts';
import { OUTER_NETWORK, SERVICE_NETWORK, UNASSIGNED_ADDRESSES } from '../plan/network.ts';
import engineScript from './engine.sh?raw';
import networkScript from './network.sh?raw';
import podmanScript from './podman.sh?raw';
import systemdRun from './systemd-run.sh?raw';

const START_TIMEOUT_MS = 120_000;

const started = new Map<string, Promise<void>>();

export function assertContainersAllowed({ host }: App): void {
  if (!host.containers)
    throw (host.supervisor === 'embedded' && whyNoContainers(host.path)) || containersAreOff();
}

/** podman's HOME is not the app's, so that nothing which the app keeps there changes how it runs. */
function podmanEnvironment({ host, paths }: App): Variables {
  return {
    ...host.variables,
    HOME: paths.containers,
    PATH: `${paths.containers}/bin:${host.supervisor === 'embedded' ? host.path : SCRIPT_PATH}`,
    // It holds the cache mounts of builds.
    TMPDIR: join(paths.containers, 'tmp'),
    XDG_RUNTIME_DIR: join(paths.engine, 'run'),
    // Through a session bus, podman would move its processes out of their unit.
    DBUS_SESSION_BUS_ADDRESS: 'unix:path=/dev/null',
    PAAS_ENGINE: paths.engine,
  };
}

/** Whether podman would take a variable of this name to be meant for itself. */
export const steersPodman = (name: string): boolean =>
  /^(HOME|PATH|TMPDIR|NOTIFY_SOCKET|PAAS_ENGINE)$|^(XDG|DBUS|LD|LISTEN|_?CONTAINERS?|BUILDAH|PODMAN|STORAGE|REGISTRY_AUTH)_/.test(
    name,
  );

/** In memory, and closed to all but the app's user. */
export const privateFolder = (app: App, name: string): string => join(app.paths.engine, 'run/paas', name);

export interface PodmanCall {
  /** A function of `script`, or of podman.sh, with its arguments. */
  call: [name: string, ...args: string[]];
  script?: string;
  variables?: Variables;
  files?: Variables;
  /** Keeps what leaves podman, such as the container itself, below this process, where a supervisor finds it. */
  adopts?: boolean;
}

export function podmanInvocation(
  app: App,
  { call, script = '', variables, files, adopts }: PodmanCall,
): Invocation {
  const argv = shellCall(`${podmanScript}\n${script}`, ...call);
  return {
    argv: adopts ? ['catatonit', '--', ...argv] : argv,
    folder: '/',
    environment: { ...variables, ...podmanEnvironment(app) },
    files,
  };
}

/** The command line, for a call with no files and nothing secret. The engine must run. */
export function podmanCommand(app: App, call: Pick<PodmanCall, 'call' | 'script'>): string[] {
  const { argv, environment } = podmanInvocation(app, call);
  const variables = Object.entries(environment).filter(([name]) => !app.host.variables?.[name]);
  return asJob(app, 'container', [...variables.map((pair) => pair.join('=')), ...argv]);
}

export async function tryPodman(app: App, ...args: string[]): Promise<Finished> {
  await ensureEngine(app);
  return tryExec(podmanCommand(app, { call: ['call_podman', ...args] }), { cwd: '/' });
}

function configFiles({ paths }: App): Variables {
  const folder = join(paths.containers, '.config/containers');
  const toml = (tables: Record<string, Record<string, unknown>>): string =>
    Object.entries(tables)
      .flatMap(([table, keys]) => [
        table && `[${table}]`,
        ...Object.entries(keys).map(([key, value]) => `${key} = ${JSON.stringify(value)}`),
      ])
      .join('\n');
  return {
    [join(folder, 'containers.conf')]: toml({
      // A container stays in its unit's control group, which has the limits.
      containers: { cgroups: 'disabled', keyring: false },
      network: { network_backend: 'netavark', default_rootless_network_cmd: 'slirp4netns' },
      engine: {
        runtime: 'crun',
        cgroup_manager: 'cgroupfs',
        events_logger: 'none',
        lock_type: 'file',
        image_copy_tmp_dir: join(paths.containers, 'tmp'),
        network_cmd_options: ['allow_host_loopback=true', `cidr=${OUTER_NETWORK}`],
      },
    }),
    [join(folder, 'storage.conf')]: toml({
      storage: {
        driver: 'overlay',
        graphroot: join(paths.containers, 'storage'),
        // At most 50 characters, and within XDG_RUNTIME_DIR, which is all of /run that the services' network sees.
        runroot: join(paths.engine, 'run/r'),
      },
      // Many images have files from a laptop, with an id beyond the app's range. Those then belong to root.
      'storage.options.overlay': { ignore_chown_errors: 'true' },
    }),
    // What a name without a registry means to Docker.
    [join(folder, 'registries.conf.d/paas.conf')]: toml({
      '': { 'unqualified-search-registries': ['docker.io'] },
    }),
    [join(paths.containers, 'bin/systemd-run')]: systemdRun,
  };
}

/** Whether the engine has been started since the last boot, and not stopped. */
export const hasEngine = (app: App): boolean => existsSync(join(app.paths.launch, ENGINE_INSTANCE));

function isReady(app: App, status: ProcessStatus | undefined): boolean {
  return status?.state === 'running' && linkTarget(join(app.paths.engine, 'ready')) === String(status.pid);
}

/** One that an earlier paas has started does not, until it starts again. */
export const aimsFronts = (app: App): boolean =>
  !hasEngine(app) ||
  linkTarget(join(app.paths.engine, 'aims-fronts')) === linkTarget(join(app.paths.engine, 'ready'));

/** Gives the app's user what it needs to own the files of containers. */
export async function allowContainers(app: App): Promise<void> {
  assertContainersAllowed(app);
  await ensureProvisioned(app);
  await ask(app, { do: 'allow-containers' });
}

async function startEngine(app: App): Promise<void> {
  const look = async (): Promise<ProcessStatus | undefined> =>
    (await supervisorOf(app.host).status(app, [ENGINE_INSTANCE]))[0];
  const before = hasEngine(app) ? await look() : undefined;
  if (isReady(app, before)) return;
  await allowContainers(app);
  // One that failed earlier would make us wait for its next try.
  if (before?.state === 'restarting') await stopEngine(app);
  const call: PodmanCall['call'] = [
    'run_engine',
    '--subnet',
    SERVICE_NETWORK,
    '--ip-range',
    UNASSIGNED_ADDRESSES,
  ];
  const invocation = podmanInvocation(app, {
    call,
    script: `${networkScript}\n${engineScript}`,
    files: configFiles(app),
    adopts: true,
  });
  writeLaunchScript(app, ENGINE_INSTANCE, invocation);
  const since = Date.now();
  await ask(app, { do: 'start', instances: [ENGINE_INSTANCE], unit: unitSettings(undefined, true) });
  let status: ProcessStatus | undefined;
  const isDecided = async (): Promise<boolean> =>
    isReady(app, (status = await look())) || status?.state !== 'running';
  const timeoutMs = patience(START_TIMEOUT_MS);
  if (!(await waitUntil(isDecided, { timeoutMs, pauseMs: 20 })))
    throw new PaasError(
      `podman does not start: ${ranOutAfter(timeoutMs)}`,
      'Try again when the server is less busy.',
    );
  if (isReady(app, status)) return;
  await sleep(200);
  const said: string[] = [];
  const query = { count: 5, since, matches: ({ instance }: LogLine) => instance === ENGINE_INSTANCE };
  for await (const { text } of supervisorOf(app.host).logs(app, query)) said.push(text);
  throw new PaasError(
    `podman does not start: ${said.join('\n') || 'it said nothing'}`,
    `It needs user namespaces, and ${app.host.paths.homes} on a file system such as ext4, xfs or btrfs.`,
  );
}

/** Call before podman is used. */
export async function ensureEngine(app: App): Promise<void> {
  const earlier = started.get(app.name);
  if (earlier) await earlier;
  // Another process stops it when the app falls asleep.
  if (earlier && hasEngine(app)) return;
  const starting = startEngine(app);
  started.set(app.name, starting);
  // An answer is shared for a few seconds only: `paas serve` lives longer than an engine.
  return starting.finally(() => setTimeout(() => started.delete(app.name), 5000).unref());
}

export async function stopEngine(app: App): Promise<void> {
  started.delete(app.name);
  if (!hasEngine(app)) return;
  await ask(app, { do: 'stop', instances: [ENGINE_INSTANCE] });
  await waitUntil(() => haveStopped(app, [ENGINE_INSTANCE]), { timeoutMs: START_TIMEOUT_MS });
  remove(join(app.paths.launch, ENGINE_INSTANCE));
}

/** Also those of a `run`, whose users are not the app's own and would outlast it. */
export async function endContainers(app: App): Promise<void> {
  if (!hasEngine(app)) return;
  await tryExec(podmanCommand(app, { script: engineScript, call: ['kill_containers'] }), { cwd: '/' });
  await stopEngine(app);
}

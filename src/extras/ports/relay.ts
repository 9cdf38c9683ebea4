import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { asApp } from '../../deploy/as-app/app-user.ts';
import { writeLaunchScript } from '../../deploy/as-app/launch-script.ts';
import type { Change } from '../../deploy/change/change.ts';
import type { Formation } from '../../deploy/plan/formation.ts';
import { unitSettings } from '../../deploy/plan/unit-settings.ts';
import { ask } from '../../host/spool/ask.ts';
import { haveStopped, supervisorOf } from '../../host/supervisor/index.ts';
import { explain, PaasError } from '../../lib/errors.ts';
import { SYSTEM_PATH, tryExec } from '../../lib/system/exec.ts';
import { readIfPresent, remove, writeAtomic } from '../../lib/system/files.ts';
import { allProcesses, readProcFile } from '../../lib/system/processes.ts';
import { listeners } from '../../lib/system/sockets.ts';
import { patience, waitUntil } from '../../lib/system/wait.ts';
import { render } from '../../lib/text/template.ts';
import type { App, AppState, PublicPort } from '../../state/app.ts';
import { STREAM_MODULE } from '../../state/cluster.ts';
import { type Host, typed } from '../../state/host.ts';
import { PORTS_RELAY } from '../../state/instances.ts';
import { portHolder } from '../../state/ports.ts';
import { listenersBelow } from '../containers/podman/inside.ts';
import { isDirect, planWays, portText, type Way } from './plan.ts';
import template from './relay.conf.mustache?raw';

// Each app with public ports has an nginx of its own for them, so that a port which is taken cannot keep the server's from starting.

const START_TIMEOUT_MS = 10_000;
const LISTEN_TIMEOUT_MS = 10_000;

/** The app can read it, and only paas can write it. */
const configFile = (app: App): string => join(app.paths.launch, `${PORTS_RELAY}.conf`);

const nameOf = ({ protocol, port }: PublicPort): string => `${protocol}_${port}`;

export const hasRelay = (app: App): boolean => existsSync(configFile(app));

export const isInUse = ({ protocol, port }: PublicPort): boolean =>
  listeners(protocol).some(({ localPort }) => localPort === port);

export const isRelayed = (app: App, port: PublicPort): boolean =>
  Boolean(readIfPresent(configFile(app))?.includes(`upstream ${nameOf(port)} `)) &&
  supervisorOf(app.host).isKeptRunning(app, PORTS_RELAY) &&
  isInUse(port);

export async function assertStreamModule({ nginx }: Host): Promise<void> {
  if (existsSync(STREAM_MODULE) || /--with-stream(\s|$)/.test((await tryExec([nginx.binary, '-V'])).stderr))
    return;
  throw new PaasError(
    "a public port needs nginx's stream module",
    'As root, run: apt-get install libnginx-mod-stream',
  );
}

function renderConfig(app: App, ways: Way[]): string {
  const addresses = ['0.0.0.0', ...(readIfPresent('/proc/net/if_inet6') ? ['[::]'] : [])];
  return render(template, {
    module: existsSync(STREAM_MODULE) && STREAM_MODULE,
    pidFile: join(app.paths.home, '.ports.pid'),
    ways: ways.map((way) => ({
      ...{ name: nameOf(way), port: way.port, addresses },
      targets: [...new Set(way.targets.map(({ address }) => address))],
      ...(way.protocol === 'tcp'
        ? { options: 'so_keepalive=on', timeout: '20d' }
        : { options: 'udp', timeout: '5m' }),
    })),
  });
}

/** Whether each process that the way leads to has opened its port. */
export async function isAnswered(app: App, { release }: Formation, way: Way): Promise<boolean> {
  const { protocol, inside, targets } = way;
  const statuses = await supervisorOf(app.host).status(
    app,
    targets.map(({ instance }) => instance.name),
  );
  return targets.every(({ port }, at) =>
    release.build.containers
      ? listenersBelow(statuses[at]?.pid, protocol).some(
          (socket) => socket.localPort === inside && !socket.isLoopback,
        )
      : listeners(protocol).some(
          (socket) => socket.localPort === port && !(isDirect(way, release) && socket.isLoopback),
        ),
  );
}

const acceptingWorkers = (master: number): number[] =>
  allProcesses().flatMap(({ pid, parent }) =>
    parent === master && /^nginx: worker process *\0/.test(readProcFile(pid, 'cmdline')) ? pid : [],
  );

/** Returns once only the new config takes connections. Those that are open stay with the old worker. */
async function load(app: App, { settings }: Formation, ways: Way[]): Promise<void> {
  const config = renderConfig(app, ways);
  const look = async (): Promise<number[]> => {
    const [status] = await supervisorOf(app.host).status(app, [PORTS_RELAY]);
    return status?.pid ? [status.pid, ...acceptingWorkers(status.pid)] : [];
  };
  const [master, ...old] = await look();
  if (old.length > 0 && readIfPresent(configFile(app)) === config) return;
  await assertStreamModule(app.host);
  // It may be waiting for its next try.
  if (old.length === 0) await stopRelay(app);
  writeAtomic(configFile(app), config, { mode: 0o640, durable: false });
  if (old.length > 0) await tryExec(asApp(app, ['sh', '-c', 'kill -HUP "$0"', String(master)]), { cwd: '/' });
  else {
    const argv = [app.host.nginx.binary, '-e', 'stderr', '-c', configFile(app)];
    writeLaunchScript(app, PORTS_RELAY, { argv, folder: '/', environment: { PATH: SYSTEM_PATH } });
    await ask(app, { do: 'start', instances: [PORTS_RELAY], unit: unitSettings(settings) });
  }
  const isLoaded = async (): Promise<boolean> => {
    const [, ...workers] = await look();
    return workers.length > 0 && !workers.some((pid) => old.includes(pid));
  };
  if (await waitUntil(isLoaded, { timeoutMs: patience(START_TIMEOUT_MS), pauseMs: 20 })) return;
  // So that the next call tries again.
  writeAtomic(configFile(app), `${config}\n`, { mode: 0o640, durable: false });
  throw new PaasError('their nginx does not start', `See: ${typed(app.host, `logs ${app.name}`)}`);
}

export async function stopRelay(app: App): Promise<void> {
  const script = join(app.paths.launch, PORTS_RELAY);
  if (existsSync(script)) {
    await ask(app, { do: 'stop', instances: [PORTS_RELAY] });
    await waitUntil(() => haveStopped(app, [PORTS_RELAY]), { timeoutMs: patience(START_TIMEOUT_MS) });
  }
  for (const file of [script, configFile(app)]) remove(file);
}

/** Leads the public ports to the formation's processes. A port that cannot be had holds up no deploy. */
export async function followPorts(
  { app, report, signal }: Change,
  state: AppState,
  formation: Formation | undefined,
): Promise<void> {
  if (!formation || state.stopped || !state.publicPorts?.length) return stopRelay(app);
  const ways: Way[] = [];
  for (const way of planWays(state.publicPorts, formation)) {
    const warn = (cause: string): void =>
      report.warn(`the public port ${portText(way)} leads nowhere: ${cause}.`);
    const isRelayable = !isDirect(way, formation.release);
    if (way.targets.length === 0) warn(`no ${way.type} process has it`);
    // A container's port 22 would otherwise become the server's own.
    else if (
      way.inside &&
      !formation.release.build.containers &&
      portHolder(app.host, way.inside) !== app.name
    )
      warn('it was opened for a container. Remove it, and add it again');
    else if (isRelayable && isInUse(way) && !isRelayed(app, way)) warn('another program has taken it');
    else {
      const answers = (): Promise<boolean> => isAnswered(app, formation, way);
      if (!(await waitUntil(answers, { timeoutMs: patience(LISTEN_TIMEOUT_MS), signal, pauseMs: 50 })))
        warn(
          `${way.type} does not listen there yet${formation.release.build.containers || !isRelayable ? ', at 0.0.0.0' : ''}`,
        );
      if (isRelayable) ways.push(way);
    }
  }
  if (ways.length > 0)
    return load(app, formation, ways).catch((error: unknown) => {
      const { message, hint = '' } = explain(error);
      report.warn(`the public ports may lead nowhere: ${message}. ${hint}`);
    });
  await stopRelay(app);
  // The chores look only at an app that has this file.
  writeAtomic(configFile(app), '', { mode: 0o640, durable: false });
}

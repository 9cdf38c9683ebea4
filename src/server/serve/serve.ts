import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { childrenFolder, serveLock } from '../../host/supervisor/embedded/records.ts';
import { errorText, PaasError } from '../../lib/errors.ts';
import { currentUser } from '../../lib/system/accounts.ts';
import { start } from '../../lib/system/exec.ts';
import { ensureFolder, remove, writeAtomic } from '../../lib/system/files.ts';
import { tryLock } from '../../lib/system/lock.ts';
import { accepts } from '../../lib/system/sockets.ts';
import { patience, waitUntil } from '../../lib/system/wait.ts';
import { Reporter } from '../../lib/text/reporter.ts';
import { routedApps } from '../../nginx/installed.ts';
import { masterPid } from '../../nginx/running.ts';
import { standaloneNginx } from '../../nginx/standalone.ts';
import { type Host, paasCommand, saveHost, typed } from '../../state/host.ts';
import { resumeApps } from '../chores/after-boot.ts';
import { emptySpool } from '../root/apply.ts';
import type { Controller } from '../root/controller.ts';
import { assertValid } from '../root/nginx.ts';
import { configFor } from '../root/routes.ts';
import { createFolders } from '../setup/folders.ts';
import type { SetupStep } from '../setup/options.ts';
import { Child, endOrphans } from './child.ts';
import { EmbeddedController } from './controller.ts';
import { admitKeys, assertPortsFree, describeHost, type ServeOptions } from './prepare.ts';
import { prepareSshd } from './sshd.ts';

const STOP_SECONDS = 5;
const RESCAN_MS = 500;
const CHORES_EVERY_MS = 60_000;

/** What a socket unit would start on a server with systemd. */
export interface Listener {
  server: Server;
  /** Where nginx is told its port. */
  port: 'wakerPort' | 'webhookPort';
  backlog?: number;
  /** What a path unit would start. It is called twice a second. */
  poll?(): void;
}

/** The embedded server: sshd, nginx and the apps, as children of this process. */
export async function serve(
  options: ServeOptions,
  steps: SetupStep[],
  listenersOf: (host: Host) => Promise<Listener[]>,
): Promise<void> {
  const report = new Reporter();
  const host = await describeHost(options);
  const listeners = await listenersOf(host);
  for (const { server, port, backlog } of listeners) {
    await once(server.listen({ host: '127.0.0.1', port: 0, backlog }).unref(), 'listening');
    host[port] = (server.address() as AddressInfo).port;
  }
  await takeOver(host, options);
  for (const step of steps) await step(options, host, report).connect?.(host, currentUser());

  const controller = new EmbeddedController();
  const daemons: Child[] = [];
  const asked = new Promise<void>((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => resolve());
  });
  const stopWatching = await watchSpool(host, controller);
  try {
    const nginx = standaloneNginx(host, join(host.runFolder, 'nginx'), host.paths.nginxConfig);
    writeAtomic(host.paths.nginxConfig, await configFor(host, routedApps(host)));
    await assertValid(nginx);
    await startDaemon(host, daemons, 'nginx', nginx, async () => Boolean(masterPid(host)));
    await resumeApps(host);
    const sshd = await prepareSshd(host, options.sshPort);
    await startDaemon(host, daemons, 'sshd', sshd, () => accepts('127.0.0.1', options.sshPort));
    report.step(`paas is serving from ${host.root}`);
    report.info(`git remote add paas ssh://${userInfo().username}@127.0.0.1:${options.sshPort}/APP`);
    report.info(typed(host, 'help'));
    const chores = setInterval(startChores(host), CHORES_EVERY_MS);
    const polls = setInterval(() => listeners.forEach(pollOrSay), RESCAN_MS);
    await asked;
    [chores, polls].forEach(clearInterval);
  } finally {
    report.step('Stopping');
    process.on('SIGINT', () => controller.killAll());
    for (const { server } of listeners) server.close().closeAllConnections();
    await stopWatching();
    await Promise.all([controller.stopAll(), ...daemons.map((daemon) => daemon.stop())]);
  }
}

function pollOrSay(listener: Listener): void {
  try {
    listener.poll?.();
  } catch (error) {
    console.error(errorText(error));
  }
}

/** What the timer does on a server: a process of its own, and never two at once. */
function startChores(host: Host): () => void {
  let running: ChildProcess | undefined;
  process.on('exit', () => running?.kill());
  return () => {
    running ??= start(paasCommand(host, 'maintain'), { stdio: ['ignore', 'inherit', 'inherit'] }).on(
      'close',
      () => (running = undefined),
    );
    running.unref();
  };
}

/** Leaves the root as a boot leaves a server: state intact, and nothing running. */
async function takeOver(host: Host, options: ServeOptions): Promise<void> {
  mkdirSync(host.root, { recursive: true, mode: 0o700 });
  if (!(await tryLock(serveLock(host), 0.5))) {
    throw new PaasError(`another paas serve is using ${host.root}`, 'Stop it, or choose another --root.');
  }
  await endOrphans(host, STOP_SECONDS);
  await assertPortsFree(options);
  saveHost(host);
  remove(host.runFolder);
  const { spool, answers, activity, awake, launch, cronResults } = host.paths;
  for (const folder of [spool, answers, activity, awake, launch, cronResults, childrenFolder(host)])
    ensureFolder(folder, 0o700);
  createFolders(host, currentUser());
  await admitKeys(host, options.keyFiles);
}

async function startDaemon(
  host: Host,
  daemons: Child[],
  name: string,
  argv: string[],
  isUp: () => Promise<boolean>,
): Promise<void> {
  const onLine = (text: string): void => {
    // Our own look at the port is not news.
    if (!text.includes('kex_exchange_identification')) console.error(`${name}: ${text}`);
  };
  daemons.push(new Child(host, name, { argv, stopTimeout: STOP_SECONDS, onLine }));
  if (!(await waitUntil(isUp, { timeoutMs: patience(10_000) }))) throw new PaasError(`${name} did not start`);
}

async function watchSpool(host: Host, controller: Controller): Promise<() => Promise<void>> {
  const { watch } = await import('chokidar');
  let queue = Promise.resolve();
  const handleRequests = (): void => {
    queue = queue.then(() => emptySpool(host, controller)).catch((error) => console.error(errorText(error)));
  };
  const watcher = watch(host.paths.spool, { depth: 0 })
    .on('raw', handleRequests)
    .on('error', () => {});
  await once(watcher, 'ready').catch(() => {});
  // A machine can be out of inotify watches.
  const timer = setInterval(handleRequests, RESCAN_MS);
  return async () => {
    clearInterval(timer);
    await watcher.close();
    await queue;
  };
}

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, inject } from 'vitest';
import { ContainerServer, EmbeddedServer, SystemdServer } from './servers.js';
import { PROJECT, until } from './shell.js';

/** Of the kind that the Vitest project is for. */
export function newServer() {
  if (inject('inContainers')) return Object.assign(new ContainerServer(), { inContainers: true });
  return inject('supervisor') === 'systemd' ? new SystemdServer() : new EmbeddedServer();
}

/** One server for the file. */
export function useServer(options, server = newServer()) {
  beforeAll(() => server.start(options));
  afterAll(() => server.stop());
  return server;
}

/** For the tests of containers themselves, whose repos stay as they are written. */
export const useContainerServer = () => useServer(undefined, new ContainerServer());

export const fixture = (name) => readFileSync(join(PROJECT, 'test/fixtures', name), 'utf8');

/** The probe app: see fixtures/probe.cjs. It answers / with the content of `version`. */
export function probeApp(files = {}) {
  return { Procfile: 'web: node probe.cjs\n', 'probe.cjs': fixture('probe.cjs'), version: 'one', ...files };
}

/** What a content doctor prints. A test host has no memory controller, and it says so. */
export const ALL_WELL = /^(ok .*\n|note +memory: this kernel has no memory controller.*\n.*\n)+$/;

export const QUICK_WORKERS = 'PAAS_WORKER_CHECK=0.3\n';

export async function expectFailure(running, ...messages) {
  const { status, output } = await running;
  for (const message of messages) expect(output).toMatch(message);
  expect(output).not.toMatch(/\n\s+at .*main\.cjs/);
  expect(status).not.toBe(0);
  return output;
}

/** The app's processes, once none is on its way out. */
export function settledProcesses(server, app) {
  let rows;
  const settled = async () =>
    (rows = await server.json(`ps ${app}`)).every(({ state }) => /^(running|done)$/.test(state)) && rows;
  return until(settled, () => `${app} to settle: ${JSON.stringify(rows)}`);
}

export const stateOf = async (server, app) =>
  (await server.json('apps')).find(({ name }) => name === app).state;

/** Runs the chores until the app's idle time is up. */
export const fallAsleep = (server, app) =>
  until(
    async () => (await server.maintain(), (await stateOf(server, app)) === 'asleep'),
    () => `${app} to fall asleep`,
  );

/** The pids of the server's processes whose environment has that entry. */
export async function processesWith(server, entry) {
  const { stdout } = await server.shell(`grep -lzx ${entry} /proc/[0-9]*/environ 2>/dev/null`);
  return [...stdout.matchAll(/\d+/g)].map(Number);
}

/** Something that no other test's process has in its environment. */
export const uniqueMark = () => `MARK=${Math.random().toString(36).slice(2)}`;

/** Waits for the work that follows a change. */
export const tidied = (server, app) =>
  until(async () => (await server.shell(`pgrep -f '${server.root} [t]idy ${app}$'`)).status === 1);

/** For an app whose test is about what only a folder has, such as a pinned port. */
export const IN_FOLDER = { Dockerfile: null };

/** The server's own pid of the probe app's one web process. */
export async function webPid(server, app) {
  const pid = await server.text(app, '/pid');
  return Number(server.inContainers ? await server.sh(`pgrep -u paas_${app} -xf 'node probe.cjs'`) : pid);
}

/** Keeps the chores from repairing the app while `work` looks at its faults. */
export async function withoutRepairs(server, app, work) {
  const holder = server.shell(
    `exec flock '${server.runFolder}/activity/${app}.lock' sh -c 'echo held; cat'`,
    { input: null },
  );
  await holder.printed('held');
  try {
    return await work();
  } finally {
    holder.child.stdin.end();
    await holder;
  }
}

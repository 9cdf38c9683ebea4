import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, inject } from 'vitest';
import { EmbeddedServer, SystemdServer } from './servers.js';
import { PROJECT, until } from './shell.js';

/** Of the kind that the Vitest project is for. */
export const newServer = () =>
  inject('supervisor') === 'systemd' ? new SystemdServer() : new EmbeddedServer();

/** One server for the file. */
export function useServer(options) {
  const server = newServer();
  beforeAll(() => server.start(options));
  afterAll(() => server.stop());
  return server;
}

export const fixture = (name) => readFileSync(join(PROJECT, 'test/fixtures', name), 'utf8');

/** The probe app: see fixtures/probe.cjs. It answers / with the content of `version`. */
export function probeApp(files = {}) {
  return { Procfile: 'web: node probe.cjs\n', 'probe.cjs': fixture('probe.cjs'), version: 'one', ...files };
}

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
    (rows = await server.json(`ps ${app}`)).every(({ state }) => state === 'running') && rows;
  return until(settled, () => `${app} to settle: ${JSON.stringify(rows)}`);
}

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

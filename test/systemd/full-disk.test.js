import { randomBytes } from 'node:crypto';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { SystemdServer } from '../support/servers.js';
import { succeeded } from '../support/shell.js';
import { expectFailure, probeApp, settledProcesses } from '../support/suite.js';

const server = new SystemdServer();
const leaveFree = (kilobytes) =>
  server.sh(`cd /var/lib/paas; cat /dev/zero >>filler 2>/dev/null; truncate -s -${kilobytes}K filler`);

beforeAll(async () => {
  await server.boot();
  await server.sh('mkdir /var/lib/paas && mount -t tmpfs -o size=16m tmpfs /var/lib/paas');
  await server.setUp();
});
afterAll(() => server.stop());

test('on a full disk every change fails cleanly, the old release serves, and all works once there is room', async () => {
  const repo = await server.deploy('app', probeApp());
  await server.deploy('spare', probeApp());
  await repo.commit({ version: 'two', zeros: Buffer.alloc(2e6), noise: randomBytes(100_000) });

  // The disk fills while receiving, while checking out, and while writing state.
  for (const free of [0, 1000]) {
    await leaveFree(free);
    await expectFailure(repo.push(), /disk is full|No space left|unable to/);
    expect(await server.text('app')).toBe('one');
  }
  await settledProcesses(server, 'app');
  for (const free of [0, 4, 8]) {
    await leaveFree(free);
    const { status, output } = await server.ssh(
      'config:set app NGINX_SERVER_NAME=app.apps.test,more.example.com',
    );
    if (status !== 0) expect(output).toContain('disk is full');
    expect('NGINX_SERVER_NAME' in (await server.json('config app'))).toBe(status === 0);
    expect(await server.text('app')).toBe('one');
  }
  await leaveFree(0);
  await expectFailure(server.ssh('doctor'), 'the disk has only');
  await server.paas('destroy spare');

  await server.sh('rm /var/lib/paas/filler');
  await succeeded(repo.push());
  expect(await server.text('app')).toBe('two');
  expect(await settledProcesses(server, 'app')).toHaveLength(1);
});

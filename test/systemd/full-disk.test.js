import { randomBytes } from 'node:crypto';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { startReceiver } from '../support/receiver.js';
import { SystemdServer } from '../support/servers.js';
import { succeeded } from '../support/shell.js';
import { expectFailure, probeApp, settledProcesses } from '../support/suite.js';

const server = new SystemdServer();
const leaveFree = (kilobytes) =>
  server.sh(`cd /var/lib/paas; cat /dev/zero >>filler 2>/dev/null; truncate -s -${kilobytes}K filler`);
let repo;

beforeAll(async () => {
  await server.boot();
  await server.sh('mkdir /var/lib/paas && mount -t tmpfs -o size=16m tmpfs /var/lib/paas');
  await server.setUp();
  repo = await server.deploy('app', probeApp());
});
afterAll(() => server.stop());

test('on a full disk every change fails cleanly, the old release serves, and all works once there is room', async () => {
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

test('backups never fill the disk, and a restore without room leaves the app as it is', async () => {
  const version = await server.text('app');
  await server.paas('run app head -c 4000000 /dev/urandom >"$DATA_ROOT/noise"; echo old >"$DATA_ROOT/note"');
  const archive = (await succeeded(server.ssh('backup app'))).bytes;
  await server.paas('backups:create app');
  await server.paas('run app echo new >"$DATA_ROOT/note"');
  const free = async () => Number(await server.sh('df -k --output=avail /var/lib/paas | tail -1'));

  await leaveFree(4500);
  await expectFailure(server.ssh('backups:create app'), 'a backup would leave less than 1.6 MB free');
  await expectFailure(server.ssh('doctor'), 'the last backup of app failed');
  expect(await server.json('backups app')).toHaveLength(1);
  for (const kilobytes of [3000, 6000]) {
    await leaveFree(kilobytes);
    await expectFailure(
      server.ssh('restore app --confirm app', { input: archive }),
      /disk is full|No space/,
      'app stays as it was',
    );
    expect([await server.text('app'), await server.paas('run app cat "$DATA_ROOT/note"')]).toEqual([
      version,
      'new\n',
    ]);
    expect(await free()).toBeGreaterThan(kilobytes - 200);
    await server.sh('rm /var/lib/paas/filler');
  }
  await leaveFree(0);
  expect((await succeeded(server.ssh('backup app'))).bytes.length).toBeGreaterThan(4_000_000);
  await server.sh('rm /var/lib/paas/filler; mount -o remount,size=32m /var/lib/paas');
  await server.paas('restore app --confirm app', { input: archive });
  expect(await server.paas('run app cat "$DATA_ROOT/note"')).toBe('old\n');
});

test('a disk with no room at all is told once, and so is its end', async () => {
  const chat = await startReceiver(server);
  onTestFinished(chat.stop);
  await server.sh('rm -f /var/lib/paas/filler');
  await server.setUp(`--notify-url ${chat.url}/server`);
  await leaveFree(0);
  for (let minutes = 0; minutes < 2; minutes++) await server.maintain();
  expect(chat.texts('/server', 'disk')).toEqual(['apps.test: the disk is nearly full, with 0.0 MB free.']);
  await server.sh('rm /var/lib/paas/filler');
  await server.maintain();
  expect(chat.texts('/server', 'disk').slice(1)).toEqual([expect.stringContaining('has room again')]);
});

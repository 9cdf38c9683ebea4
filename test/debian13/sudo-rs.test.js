import { afterAll, beforeAll, expect, test } from 'vitest';
import { SystemdServer } from '../support/servers.js';
import { succeeded } from '../support/shell.js';
import { expectFailure, probeApp, processesWith, uniqueMark } from '../support/suite.js';

const server = new SystemdServer();
let complaint, setupOutput;

beforeAll(async () => {
  await server.start();
  // As Ubuntu's alternatives do.
  await server.sh(
    'ln -sf /usr/lib/cargo/bin/sudo /usr/bin/sudo; ln -sf /usr/lib/cargo/bin/visudo /usr/sbin/visudo',
  );
  complaint = (await server.ssh('doctor')).output;
  setupOutput = await server.setUp();
});
afterAll(() => server.stop());

test('when sudo becomes sudo-rs, doctor notices, and setup writes rules that it takes', async () => {
  expect(complaint).toMatch(/sudo: sudo says: .*\n +As root, run: paas setup/);
  expect(setupOutput).toContain('paas is ready');
  expect(await server.paas('doctor')).toContain('ok    sudo');
});

test('builds, release, run, add-ons and backups work through it', async () => {
  await server.deploy(
    'app',
    probeApp({
      Procfile: 'web: node probe.cjs\nrelease: echo released >"$DATA_ROOT/note"\n',
      ENV: 'PAAS_ADDONS=postgres\n',
      'package.json': JSON.stringify({ scripts: { build: 'id -un >version' } }),
    }),
  );
  expect(await server.text('app')).toBe('paas_app\n');
  expect(await server.ssh('run app cat; exit 7', { input: 'piped' })).toMatchObject({
    status: 7,
    output: 'piped',
  });
  expect((await server.ssh('run app tty', { flags: ['-tt'] })).output).toContain('/dev/pts/');
  const { bytes } = await succeeded(server.ssh('backup app'));
  await server.paas('restore copy', { input: bytes });
  expect(await server.paas('run copy cat "$DATA_ROOT/note"')).toBe('released\n');
});

test('a cancelled build leaves no process', async () => {
  const mark = uniqueMark();
  const repo = await server.repo('slow', {
    'package.json': JSON.stringify({
      scripts: { build: `${mark} sh -c 'echo waiting; sleep 1000'`, start: 'true' },
    }),
  });
  const pushing = repo.push();
  await pushing.printed('remote: waiting');
  await server.paas('deploy:cancel slow');
  await expectFailure(pushing, 'cancelled');
  await expect.poll(() => processesWith(server, mark), { timeout: 30_000 }).toEqual([]);
});

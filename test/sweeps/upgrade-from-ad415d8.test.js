import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { AS_TENANT, contentsOf, fillApp, sql } from '../support/filled-app.js';
import { startLoad } from '../support/load.js';
import { SystemdServer } from '../support/servers.js';
import { must, PROJECT, succeeded, until } from '../support/shell.js';
import { QUICK_WORKERS } from '../support/suite.js';

const RELEASED = join(PROJECT, 'node_modules/.cache/released');
const server = new SystemdServer();
let repo, archive, key, before;

const LISTINGS = [
  'apps',
  'keys',
  'certs',
  'addons',
  'releases shop',
  'previews shop',
  'domains shop',
  'config:live shop',
];

async function everything() {
  const listings = await Promise.all(LISTINGS.map((command) => server.json(command)));
  return {
    ...Object.fromEntries(LISTINGS.map((command, index) => [command, listings[index]])),
    ...(await contentsOf(server, 'shop')),
    pages: [
      await server.text('shop.example.com'),
      await server.text('shop--one', '/version'),
      (await server.get('site')).status,
    ],
    behindAuth: await server.text('site', '/', ['-u', 'visitor:letmein']),
    limited: await server.json('apps', { key }),
    processes: (await server.json('ps shop')).map(({ name, port, nextRun }) => ({ name, port, nextRun })),
    buildLog: await server.paas('releases:log shop v1'),
    kept: await server.sh('cat /var/lib/paas/data/gone/files/note; ls /var/lib/paas/nginx/apps/*.trusted'),
  };
}

beforeAll(async () => {
  await server.start({ tarball: join(RELEASED, 'ad415d8.tgz') });
  repo = await fillApp(server, 'shop', {
    Procfile: 'web: node probe.cjs\nworker: echo said before; sleep 10000\ncron: 0 0 29 2 * true\n',
    ENV: `PAAS_ADDONS=postgres,redis\nCRON_TZ=not a zone\n${QUICK_WORKERS}`,
  });
  // The released tar would write its nine gigabytes out.
  await server.paas('run shop rm "$DATA_ROOT/sparse"; echo end >"$DATA_ROOT/sparse"; echo upload >left.txt');
  await server.paas('domains:add shop shop.example.com');
  const pem = await must(
    'openssl req -x509 -newkey rsa:2048 -nodes -keyout - -subj /CN=own -addext subjectAltName=DNS:shop.example.com'.split(
      ' ',
    ),
  );
  await server.paas('certs:add shop', { input: pem });
  await server.sh('paas nginx:trust shop');
  await repo.commit({ ENV: '', Procfile: 'static: .\n' });
  await succeeded(repo.push('HEAD:refs/heads/preview/one'));
  await succeeded(repo.git(['reset', '--hard', 'HEAD^']));
  for (const app of ['site', 'paused', 'gone']) await server.deploy(app, { 'index.html': app });
  await server.paas('auth:set site visitor --stdin', { input: 'letmein\n' });
  await server.paas('stop paused');
  await server.paas('run gone echo kept >"$DATA_ROOT/note"');
  await server.paas('destroy gone');
  key = await server.makeKey('limited');
  await server.paas('keys:add limited --app site', { input: readFileSync(`${key}.pub`) });
  archive = (await succeeded(server.ssh('backup shop'))).bytes;
  await until(async () => (await server.json('ps shop')).every(({ state }) => state !== 'draining'));
  before = await everything();
}, 900_000);
afterAll(() => server.stop());

test('a host that the released version filled is upgraded under load, and has everything after a reboot', async () => {
  const stopLoad = startLoad(server, 'shop', { connections: 4 });
  cpSync(process.env.PAAS_TEST_TARBALL, join(server.machine.disk, 'root/new.tgz'));
  await server.sh('npm install --global --offline /root/new.tgz && paas setup');
  expect(await stopLoad()).toMatchObject({ badAnswers: 0 });
  expect(await everything()).toEqual(before);

  await server.crashAndReturn();
  await until(async () => (await server.get('shop')).status === 200);
  expect(await everything()).toEqual(before);
  expect(await server.paas('logs shop --no-follow')).toContain('said before');
  expect(await server.paas('audit')).toContain('certs:add');
  expect(await server.paas('doctor')).not.toContain('FAULT');

  // Its releases roll back, and its repo takes a push.
  await server.paas('rollback shop v1');
  expect((await repo.change({ version: 'two' })).output).toContain('will not carry over: left.txt');
  expect(await server.text('shop')).toBe('two');

  // An archive of format 1 restores, with the policies whose roles it lacks.
  expect(archive.toString('latin1', 512, 540)).toContain('"format": 1');
  expect(await server.paas('restore shop --confirm shop', { input: archive })).toContain(
    'lacks the role tenant',
  );
  const { files, ...rest } = await contentsOf(server, 'shop');
  expect(before).toMatchObject(rest);
  // Format 1 kept whole seconds.
  expect(files.replace(/\.\d{10}$/gm, '')).toBe(before.files.replace(/\.\d{10}$/gm, ''));
  expect(await sql(server, 'shop', AS_TENANT)).toBe('tenant\n');

  // Its ports stay open until setup --firewall, which doctor suggests.
  const { port } = (await server.json('ps shop')).find(
    ({ type, state }) => type === 'web' && state === 'running',
  );
  const call = async () => (await server.ssh(`run site curl -s 127.0.0.1:${port}`)).status;
  expect([await call(), await server.paas('doctor')]).toEqual([
    0,
    expect.stringContaining('paas setup --firewall'),
  ]);
  const stopLaterLoad = startLoad(server, 'shop', { connections: 4 });
  await server.sh('paas setup --firewall');
  expect([await call(), await stopLaterLoad()]).toMatchObject([7, { badAnswers: 0 }]);
});

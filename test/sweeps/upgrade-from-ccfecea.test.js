import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { probeImage } from '../support/containers.js';
import { AS_TENANT, POLICY, sql } from '../support/filled-app.js';
import { callWebhook, startForge } from '../support/forge.js';
import { startLoad } from '../support/load.js';
import { ContainerServer } from '../support/servers.js';
import { PROJECT, until } from '../support/shell.js';
import { expectFailure, fallAsleep, probeApp, QUICK_WORKERS, stateOf, tidied } from '../support/suite.js';

const server = new ContainerServer();
const COMPOSE = `services:
  app: { build: ., ports: ["8080:3000"], depends_on: [cache] }
  cache: { image: redis, command: redis-server --appendonly yes --appendfsync always --dir /data, volumes: ["kept:/data"] }
volumes: { kept: }
`;
// The released backup has this table in a form that MariaDB's client refuses.
const ORDERS = `CREATE SEQUENCE ids; CREATE TABLE orders (id int DEFAULT nextval(ids), name text);
  INSERT INTO orders (name) VALUES ('Zoë'); CREATE VIEW named AS SELECT * FROM orders`;
const LISTINGS = ['addons', 'webhook site', 'releases stack', 'releases store', 'config:live store'];
let [forge, stack, site, hook, backupId, before, after, sleeperState] = [];

const mysql = (app, input) => server.paas(`addons:connect ${app} mysql -N`, { input });
const cache = (words) => server.paas(`run stack cache redis-cli -h cache ${words}`);
const dataOf = async (app) => [await mysql(app, 'SELECT * FROM named'), await sql(server, app, AS_TENANT)];

async function everything() {
  const listings = await Promise.all(LISTINGS.map((command) => server.json(command)));
  return {
    ...Object.fromEntries(LISTINGS.map((command, index) => [command, listings[index]])),
    pages: await Promise.all(['stack', 'store', 'site'].map((app) => server.text(app))),
    data: [...(await dataOf('store')), await cache('get word')],
  };
}

async function publish(text) {
  await site.commit({ 'index.html': text });
  await site.publish();
  expect(await callWebhook(server, hook, 'github', 'push', { ref: 'refs/heads/main' })).toBe(202);
  await until(async () =>
    (await server.json('webhook site')).lastCall?.outcome.includes(site.head.slice(0, 7)),
  );
  expect(await server.text('site')).toBe(text);
}

beforeAll(async () => {
  await server.start({ tarball: join(PROJECT, 'node_modules/.cache/released/ccfecea.tgz') });
  cpSync('/usr/bin/restic', join(server.machine.disk, 'usr/bin/restic'));
  await server.sh('echo secret >/root/password');
  await server.setUp('--backup-repository /srv/restic --backup-password-file /root/password');

  stack = await server.deploy('stack', probeImage('', { 'compose.yaml': COMPOSE, ENV: QUICK_WORKERS }));
  await cache('set word kept');

  await server.deploy('shop', probeApp({ ENV: 'PAAS_ADDONS=postgres,mysql\n' }));
  await mysql('shop', ORDERS);
  await sql(server, 'shop', POLICY);
  [backupId] = (await server.paas('backups:create shop')).match(/\S+(?=\n)/);
  await server.paas('rename shop store');
  await server.paas('backups:create stack');

  await server.deploy('imported', { 'index.html': '', ENV: 'PAAS_ADDONS=postgres\n' });
  await sql(server, 'imported', "CREATE TABLE notes AS SELECT 'own' AS t");
  await server.paas('addons:import imported postgres', {
    input: "CREATE TABLE notes AS SELECT 'dumped' AS t",
  });

  forge = await startForge(server);
  site = await forge.repo('site', { 'index.html': '' });
  hook = await server.json(`webhook:create site --repo ${site.url}`);
  await publish('first');

  await server.deploy('sleeper', probeApp({ ENV: 'PAAS_IDLE=1s\n' }));
  await tidied(server, 'sleeper');
  await fallAsleep(server, 'sleeper');
  before = await everything();
  expect(before.data).toEqual(['1\tZoë\n', 'tenant\n', 'kept\n']);

  const stopLoad = startLoad(server, 'stack', { connections: 4 });
  cpSync(process.env.PAAS_TEST_TARBALL, join(server.machine.disk, 'root/new.tgz'));
  await server.sh('npm install --global --offline /root/new.tgz && paas setup');
  expect(await stopLoad()).toMatchObject({ badAnswers: 0 });
  [after, sleeperState] = [await everything(), await stateOf(server, 'sleeper')];
}, 900_000);
afterAll(() => (forge?.stop(), server.stop()));

test('all is as it was, and the sleeper wakes at a request', async () => {
  expect(after).toEqual(before);
  expect([sleeperState, await server.text('sleeper')]).toEqual(['asleep', 'one']);
  expect(await server.paas('doctor')).not.toContain('FAULT');
});

test('an import of the released version can be undone', async () => {
  const notes = () => sql(server, 'imported', 'SELECT t FROM notes');
  expect(await notes()).toBe('dumped\n');
  await server.paas('addons:undo imported postgres');
  expect(await notes()).toBe('own\n');
  expect(await server.sh(`ls -A ${server.root}/data/imported`)).toBe('.restores\nfiles\npostgres');
});

test("the webhook deploys, and its old mirror has left the app's home", async () => {
  await publish('second');
  expect(await server.sh(`find ${server.root}/homes/site/home -name HEAD`)).toBe('');
});

test('the Compose app takes a push that leaves its database running, and a rollback, keeps its volume, and restores it', async () => {
  expect((await stack.change({ version: 'two' })).output).not.toContain('cache.1');
  await server.paas('rollback stack v1');
  expect([await server.text('stack'), await cache('get word')]).toEqual(['one', 'kept\n']);
  await cache('set word later');
  await server.paas('restore stack --from latest --confirm stack');
  expect(await cache('get word')).toBe('kept\n');
});

test('stored backups restore, from off the server too, and not for a key with the old name', async () => {
  expect(await server.json('backups')).toContainEqual(
    expect.objectContaining({ app: 'store', id: backupId, local: true, offsite: true }),
  );
  const key = await server.makeKey('tenant');
  await server.paas('keys:add tenant --app shop', { input: readFileSync(`${key}.pub`) });
  await expectFailure(server.ssh(`restore shop --from ${backupId}`, { key }), 'shop has no backup');

  await server.sh(`rm ${server.root}/backups/store/${backupId}*`);
  await server.paas(`restore copy --from store/${backupId}`);
  expect(await dataOf('copy')).toEqual(before.data.slice(0, 2));
});

test('databases that the released version started are reached after a change of password, and a power cut', async () => {
  await mysql('store', "ALTER USER app IDENTIFIED BY 'changed'");
  expect(await server.paas('backups:create store')).toContain('Stored backup');
  await server.crashAndReturn();
  await until(async () => (await server.get('stack')).status === 200);
  expect([...(await dataOf('store')), await cache('get word')]).toEqual(before.data);
});

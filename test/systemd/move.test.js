import { afterEach, expect, onTestFinished, test } from 'vitest';
import { denoApp, lacksChannel, serveChannel, toolchainFlags, withoutCompilers } from '../support/conda.js';
import { contentsOf, fillApp, sql } from '../support/filled-app.js';
import { callWebhook, startForge } from '../support/forge.js';
import { ensureImage } from '../support/image.js';
import { appsRunningOn, LAPTOP, NEW, OLD, TwoServers } from '../support/move.js';
import { expectNoNoteLost, NOTEBOOK } from '../support/notebook.js';
import { succeeded, until } from '../support/shell.js';
import {
  ALL_WELL,
  expectFailure,
  fallAsleep,
  probeApp,
  QUICK_WORKERS,
  stateOf,
  tidied,
} from '../support/suite.js';

let pair;
afterEach(() => pair.stop());

async function startPair(options) {
  pair = new TwoServers();
  await pair.start(options);
  return pair;
}

const certificateOf = (server, name) =>
  server.sh(
    `openssl s_client -connect 127.0.0.1:443 -servername ${name} </dev/null 2>&1 | openssl x509 -noout -fingerprint`,
  );

/** What does not depend on the way that a move goes. */
async function everything(server) {
  const listings = ['keys', 'webhook site', 'backups', 'previews shop', 'addons shop', 'config shop--one'];
  return {
    shop: await contentsOf(server, 'shop'),
    listings: await Promise.all(listings.map((command) => server.json(command))),
    url: await server.paas('run shop echo $DATABASE_URL $REDIS_URL'),
    pages: await Promise.all(['shop', 'shop--one', 'site'].map((app) => server.text(app))),
    preview: await sql(server, 'shop--one', 'TABLE own'),
    certificate: await certificateOf(server, 'shop.apps.test'),
    stopped: [
      await stateOf(server, 'paused'),
      await server.sh(`cat ${server.root}/data/paused/files/starts`),
    ],
    home: await server.paas('run shop cat "$LOG_ROOT/own.log"'),
    zone: await server.sh('date -d @0 +%z'),
  };
}

async function fill(server) {
  await server.sh('timedatectl set-timezone Europe/Berlin');
  const shop = await fillApp(server, 'shop');
  // rsync reads through a hole as through any other bytes.
  await server.paas('run shop cd "$DATA_ROOT" && truncate -s 100M sparse && echo end >>sparse');
  await succeeded(shop.push('HEAD:refs/heads/preview/one'));
  await sql(server, 'shop--one', "CREATE TABLE own AS SELECT 'of the preview'");
  await server.deploy('site', { 'index.html': 'static' });
  const forge = await startForge(server);
  const { url } = await forge.repo('source', { 'index.html': 'static' });
  const hook = await server.json(`webhook:create site --repo ${url}`).finally(forge.stop);
  await server.paas('run shop echo own >"$LOG_ROOT/own.log"');
  const Procfile = 'worker: echo started >>"$DATA_ROOT/starts"; sleep 100000\n';
  await server.deploy('paused', { Procfile, ENV: QUICK_WORKERS });
  await server.paas('stop paused');
  await server.paas('backups:create site');
  await server.deploy('notes', NOTEBOOK);
  return { shop, hook };
}

test('a move takes everything, loses no write, forwards, and is undone by one command', async () => {
  const { old, next } = await startPair();
  // So that no user of paas gets the same id there.
  await next.sh(
    "useradd --system first && useradd --system second && echo 'ops ALL=(ALL) NOPASSWD: ALL' >/etc/sudoers.d/ops",
  );
  await next.letLogIn('ops');
  const { shop, hook } = await fill(old);
  await shop.change({ version: 'two' });
  await old.deploy('dozy', probeApp({ ENV: 'PAAS_IDLE=1s\nPAAS_TRUSTED_PROXIES=203.0.113.0/24\n' }));
  await fallAsleep(old, 'dozy');
  const [before, releases] = [await everything(old), await old.json('releases shop')];

  expect((await succeeded(pair.move([`root@${OLD}`, `ops@${NEW}`, '--dry-run']))).output).toContain(
    'are alike',
  );
  await expectFailure(next.shell('ls /var/lib/paas'), 'No such file');
  const stopWriting = pair.startWriting(OLD, 'notes');
  const { output } = await succeeded(pair.move([`root@${OLD}`, `ops@${NEW}`]));
  expect(output).toContain('Checked 6 of 6 apps');
  expect(output).toContain(`To go back: paas move ops@${NEW} root@${OLD}`);
  expect(await stateOf(next, 'dozy')).toBe('asleep');
  expect(await everything(next)).toEqual(before);
  expect(await next.json('releases shop')).toEqual(releases);
  expect(await callWebhook(old, hook, 'github', 'ping', {})).toBeLessThan(300);
  expect(await next.paas('doctor')).toMatch(ALL_WELL);
  expect(await next.sh('cat ~ops/.ssh/authorized_keys /etc/sudoers.d/*')).not.toContain('move');

  // The app learns the visitor's address, and not one that the visitor claims.
  for (const [app, scheme] of [
    ['shop', 'http'],
    ['shop', 'https'],
    ['dozy', 'https'],
  ]) {
    const claims = ['-H', 'X-Forwarded-For: 198.51.100.1', '-H', 'X-Forwarded-Proto: other', '-d', 'four'];
    expect(JSON.parse(await pair.visit(OLD, app, '/a%2Fb/echo?c=d', claims, scheme))).toMatchObject({
      url: '/a%2Fb/echo?c=d',
      bytes: 4,
      headers: { host: `${app}.apps.test`, 'x-forwarded-for': LAPTOP, 'x-forwarded-proto': scheme },
    });
  }
  const upgrade = ['-i', '-m', '1', '-H', 'Connection: Upgrade', '-H', 'Upgrade: websocket'];
  expect(await pair.visit(OLD, 'shop', '/', upgrade)).toContain('101 Switching');

  // Neither a boot nor setup brings the old server's apps back.
  await old.crashAndReturn();
  await old.sh('paas setup');
  expect(await appsRunningOn(old)).toEqual([]);
  expect(await old.sh("systemctl list-units --state=active --no-legend 'paas-*.timer'")).toBe('');
  expect(await pair.visit(OLD, 'shop')).toBe('two');
  await expectFailure(shop.tryChange({}), `the apps have moved to the server at ${NEW}`);
  expect((await succeeded(pair.move())).output).toContain('already');

  await next.paas('rollback shop');
  await next.paas('destroy paused');
  await succeeded(pair.moveBack());
  expect([await pair.visit(OLD, 'shop'), await pair.visit(NEW, 'shop')]).toEqual(['one', 'one']);
  await expectNoNoteLost(old, 'notes', (await stopWriting()).acknowledged);
  expect(await appsRunningOn(next)).toEqual([]);
  await expectFailure(old.shell('id paas_paused'), 'no such user');
  await shop.change({ version: 'three' });
  await tidied(old, 'shop');
  expect(await old.paas('doctor')).toMatch(ALL_WELL);

  // After a week, the other server's address may be a stranger's.
  const trusts = async () =>
    (await old.sh(`cat ${old.root}/nginx/paas.conf`)).includes(`set_real_ip_from ${NEW}`);
  expect(await trusts()).toBe(true);
  await old.sh(`sed -i "s/\\"until\\": .*/\\"until\\": $(date +%s%3N)/" ${old.root}/host.json`);
  await until(async () => (await old.maintain(), !(await trusts())));
}, 900_000);

test('a move that cannot work is refused or undone, and the old server goes on', async () => {
  const { old, next } = await startPair();
  await old.sh('install /bin/sleep /usr/local/bin/own-tool');
  await old.deploy('notes', { ...NOTEBOOK, Procfile: 'web: node notebook.cjs\nworker: own-tool 100000\n' });
  const stopWriting = pair.startWriting(OLD, 'notes');
  await expectFailure(pair.move([`root@${OLD}`, `root@${OLD}`]), 'the same server');
  await expectFailure(pair.moveBack(), `paas is not set up at root@${NEW}`);
  await next.sh("echo 'echo Welcome' >/root/.bashrc");
  await expectFailure(pair.move(), 'prints "Welcome", which breaks rsync');
  await next.sh('rm /root/.bashrc');
  await old.sh(`mkdir '/mnt/a disk' && ln -s '/mnt/a disk' ${old.root}/data/notes/files/uploads`);
  await expectFailure(pair.move(), 'lead to /mnt/a disk, which a move does not copy');
  await next.sh("mkdir '/mnt/a disk'");
  await expectFailure(
    pair.move([`root@${OLD}`, `root@${NEW}`, '--address', '192.0.2.9']),
    'cannot log in at 192.0.2.9',
  );

  await next.sh(
    "nft 'add table inet wall; add chain inet wall in { type filter hook input priority 0; iif eth0 tcp dport 443 reject; }'",
  );
  await expectFailure(pair.move(), 'cannot forward HTTPS', 'still runs the apps');
  await next.sh(`nft delete table inet wall; mount -t tmpfs -o size=1m full ${next.root}/data`);
  await old.paas('run notes head -c 20M /dev/urandom >"$DATA_ROOT/large"');
  await expectFailure(pair.move(), "the new server's disk is full", 'still runs the apps');
  await next.sh(`umount ${next.root}/data`);
  await expectFailure(
    pair.move(),
    'stay behind',
    '/usr/local/bin/own-tool',
    'notes: worker.1 exited',
    'has started the apps again',
  );
  expect([await appsRunningOn(old), await appsRunningOn(next)]).toEqual([['notes'], []]);
  await expectFailure(next.shell('paas move:resume --confirm'), 'was not finished');
  await old.paas('restart notes');

  await next.sh('install /bin/sleep /usr/local/bin/own-tool');
  await Promise.all([succeeded(pair.move()), succeeded(pair.move())]);
  await expectNoNoteLost(next, 'notes', (await stopWriting()).acknowledged);

  // The new server is lost.
  await expectFailure(old.shell('paas move:resume --confirm'), 'still answers');
  await next.machine.setCable(false);
  await expectFailure(old.shell('paas move:resume'), '--confirm');
  await old.sh('paas move:resume --confirm');
  await until(async () => (await pair.visit(OLD, 'notes')).startsWith('v'));
  await next.machine.setCable(true);
  await expectFailure(pair.move(), 'has apps of its own');
}, 900_000);

// Only `npm run test:debian13` has that release at hand.
const TO_OTHER_RELEASE = process.env.PAAS_TEST_DEBIAN === 'trixie';

test('between servers that differ, a move goes by backup and restore, and says so first', async () => {
  pair = new TwoServers();
  await pair.start(TO_OTHER_RELEASE ? { oldImage: await ensureImage([], 'bookworm') } : {});
  const { old, next } = pair;
  await fill(old);
  const before = await everything(old);
  const stopWriting = pair.startWriting(OLD, 'notes');
  const { output } = await succeeded(
    pair.move([`root@${OLD}`, `root@${NEW}`, ...(TO_OTHER_RELEASE ? [] : ['--rebuild'])]),
  );
  expect(output.split('Sending paas')[0]).toContain('move goes by backup and restore');
  if (TO_OTHER_RELEASE) expect(output).toContain('PostgreSQL 15 and 17');
  expect(output).not.toMatch(/not reached|warning: (?!these stay behind)/);
  await expectNoNoteLost(next, 'notes', (await stopWriting()).acknowledged);
  const after = await everything(next);
  // A preview's release is new, and so is the time at which it expires.
  for (const { listings } of [before, after])
    listings[3] = listings[3].map(({ name, commit }) => [name, commit]);
  expect(after).toEqual(before);
  expect(await pair.visit(OLD, 'shop', '/', [], 'https')).toBe('one');
  expect(await appsRunningOn(old)).toEqual([]);
  expect(await next.paas('doctor')).toMatch(ALL_WELL);
}, 900_000);

test.skipIf(lacksChannel('small-channel')).each([
  [[], 0],
  [['--rebuild'], 1],
])('a move with %j brings the toolchains, and fetches %i', async (flags, fetched) => {
  const { old, next } = await startPair();
  const channels = [];
  for (const server of [old, next]) {
    channels.push(await serveChannel(server, 'small-channel'));
    await withoutCompilers(server);
  }
  onTestFinished(() => Promise.all(channels.map((channel) => channel.stop())));
  await old.reconfigure(toolchainFlags(channels[0]));
  await old.deploy('app', denoApp('2.4.5'));
  await succeeded(pair.move([`root@${OLD}`, `root@${NEW}`, ...flags]));
  expect(await next.text('app')).toBe('2.4.5');
  expect(channels[1].requests.filter((path) => path.includes('/deno-'))).toHaveLength(fetched);
  await next.deploy('later', denoApp('2.5.7'));
  expect(await next.paas('doctor')).toMatch(ALL_WELL);
});

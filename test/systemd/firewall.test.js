import { afterAll, beforeAll, expect, test } from 'vitest';
import { SystemdServer } from '../support/servers.js';
import { must, run, until } from '../support/shell.js';
import { expectFailure, probeApp, QUICK_WORKERS, settledProcesses } from '../support/suite.js';

const server = new SystemdServer();
const PUBLIC = { 4: '192.0.2.1', 6: '[2001:db8::1]' };
const OTHER_TABLE =
  'table inet other { chain input { type filter hook input priority 0; tcp dport 9 drop; }; }';
let outside;

const curl = (address, port) => `curl -sg --noproxy "*" --max-time 20 http://${address}:${port}/`;
const answers = async (running) => (await running).stdout === 'one';
const portOf = async (app, name = 'web.1') =>
  (await server.json(`ps ${app}`)).find((row) => row.name === name && row.state === 'running').port;
const fromOutside = (port, version = 4) =>
  answers(run(['ip', 'netns', 'exec', outside, 'sh', '-c', curl(PUBLIC[version], port)]));
const fromApp = (app, port, address = '127.0.0.1') =>
  answers(server.ssh(`run ${app} ${curl(address, port)}`));
const asUser = (user, port) => answers(server.shell(`runuser -u ${user} -- ${curl('127.0.0.1', port)}`));

beforeAll(async () => {
  await server.boot();
  outside = await server.machine.addNeighbour();
  await server.sh(`nft '${OTHER_TABLE}'`);
  await server.setUp();
  const Procfile = 'web: node probe.cjs\nworker: node probe.cjs\n';
  await server.deploy(
    'shop',
    probeApp({ Procfile, ENV: `BIND_ADDRESS=::\nPAAS_ADDONS=redis\n${QUICK_WORKERS}` }),
  );
  await server.deploy('blog', { 'index.html': 'blog' });
});
afterAll(() => server.stop());

test('an assigned port is open to nginx, paas, root and its own app, and to nobody else', async () => {
  for (const port of [await portOf('shop'), await portOf('shop', 'worker.1')]) {
    expect(
      await Promise.all([
        fromApp('shop', port),
        ...['root', 'paas', 'www-data'].map((user) => asUser(user, port)),
      ]),
    ).not.toContain(false);
    const others = [
      '127.0.0.1',
      '127.0.0.9',
      '0.0.0.0',
      '[::1]',
      '[::ffff:127.0.0.1]',
      ...Object.values(PUBLIC),
    ];
    const tries = [
      fromOutside(port),
      fromOutside(port, 6),
      asUser('nobody', port),
      ...others.map((address) => fromApp('blog', port, address)),
    ];
    expect(await Promise.all(tries)).not.toContain(true);
  }
  const outsideCurl = [
    'ip',
    'netns',
    'exec',
    outside,
    'curl',
    '-s',
    '--noproxy',
    '*',
    '-H',
    'Host: shop.apps.test',
    PUBLIC[4],
  ];
  expect(await must(outsideCurl)).toBe('one');
});

test('so are the ports of a process that is added, and of `run`', async () => {
  await server.paas('ps:scale shop web=2');
  expect(await fromOutside(await portOf('shop', 'web.2'))).toBe(false);
  await server.paas('ps:scale shop web=1');
  const port = (await server.paas('run shop echo $PORT')).trim();
  const listening = server.ssh('run shop node probe.cjs & read -r _; kill $!', { input: null });
  await until(() => asUser('root', port));
  expect(await fromOutside(port)).toBe(false);
  listening.child.stdin.end();
  await listening;
});

test("an add-on stays open to other apps, and another program's port in the range to everyone", async () => {
  const url = (await server.paas('run shop echo $REDIS_URL')).trim();
  expect(await server.paas(`run blog redis-cli -u ${url} ping`)).toBe('PONG\n');
  const port = await server.sh('seq 27017 27099 | grep -vxF "$(ls /var/lib/paas/ports)" | head -n 1');
  await server.sh(`systemd-run node -e 'http.createServer((_, r) => r.end("one")).listen(${port})'`);
  await until(() => fromOutside(port));
  expect(await fromApp('blog', port)).toBe(true);
});

test('PAAS_ALLOW_FROM admits an app, also one that comes later, and never the heir of its uid', async () => {
  expect(await server.paas('config:set shop PAAS_ALLOW_FROM=blog,later')).toContain('no such app yet');
  const port = await portOf('shop', 'worker.1');
  await server.deploy('later', { 'index.html': '' });
  expect([await fromApp('blog', port), await fromApp('later', port), await fromOutside(port)]).toEqual([
    true,
    true,
    false,
  ]);
  const uid = await server.paas('run later id -u');
  await server.paas('destroy later');
  await server.sh(`useradd --system --uid ${uid.trim()} heir`);
  expect(await asUser('heir', port)).toBe(false);

  await expectFailure(server.ssh('config:set shop PAAS_ALLOW_FROM= CRASH=1'), 'exited at start');
  expect(await fromApp('blog', port)).toBe(true);
  await server.paas('config:unset shop PAAS_ALLOW_FROM');
  expect(await fromApp('blog', port)).toBe(false);
  await expectFailure(server.ssh('config:set shop PAAS_ALLOW_FROM=10.0.0.1'), 'names of apps');
});

test('a pinned PORT is open, even one that the app had been assigned', async () => {
  const port = await portOf('shop');
  await server.paas(`config:set shop PORT=${port}`);
  expect([await fromOutside(port), await fromApp('blog', port)]).toEqual([true, true]);
  await server.paas('config:unset shop PORT');
  expect(await fromOutside(await portOf('shop'))).toBe(false);
});

test('the table leaves others alone, and returns after a flush, a reload of nftables and a boot', async () => {
  const port = await portOf('shop');
  expect(await server.sh('nft list table inet other')).toContain('tcp dport 9 drop');
  await server.sh('systemctl stop paas-maintain.timer paas-maintain.service; nft flush ruleset');
  expect(await fromOutside(port)).toBe(true);
  await expectFailure(server.ssh('doctor'), 'FAULT firewall');
  await server.maintain();
  expect(await fromOutside(port)).toBe(false);
  await server.sh('nft flush set inet paas ports');
  await server.maintain();
  expect(await fromOutside(port)).toBe(false);
  await server.sh('nft flush table inet paas');
  await server.deploy('fresh', probeApp({ ENV: 'BIND_ADDRESS=::\n' }));
  expect(await fromOutside(await portOf('fresh'))).toBe(false);
  for (const verb of ['restart', 'reload']) {
    await server.sh(`systemctl ${verb} nftables`);
    expect(await fromOutside(port)).toBe(false);
  }
  // A test host's network outlives its kernel's rules, so they go by hand.
  await server.sh('nft flush ruleset');
  await server.crashAndReturn();
  await until(() => asUser('root', port));
  expect(await fromOutside(port)).toBe(false);
  await settledProcesses(server, 'shop');
});

test('it works beside ufw, and doctor says when that keeps visitors out', async () => {
  const port = await portOf('shop');
  await server.sh(
    `ufw logging off; ufw allow 80/udp; ufw allow 400:500/tcp; ufw allow ${port}; ufw --force enable`,
  );
  const [fix] = /ufw allow .*/.exec(await server.paas('doctor'));
  expect([fix, await fromOutside(port), await fromApp('blog', port)]).toEqual([
    'ufw allow 80/tcp',
    false,
    false,
  ]);
  await server.sh('ufw allow "Nginx HTTP"');
  expect(await server.paas('doctor')).not.toContain('ufw');
  await server.sh('ufw disable');
});

test('setup turns it off and on and keeps the choice, uninstall removes it, and apps run where it cannot load', async () => {
  await server.setUp('--no-firewall');
  await server.setUp();
  await server.paas('ps:scale shop web=3');
  const port = await portOf('shop', 'web.3');
  await server.maintain();
  expect([await fromOutside(port), await server.paas('doctor')]).toEqual([
    true,
    expect.not.stringContaining('firewall'),
  ]);
  await server.setUp('--firewall');
  expect([await fromOutside(port), await server.paas('doctor')]).toEqual([
    false,
    expect.stringContaining('ok    firewall'),
  ]);
  await server.sh('paas uninstall');
  expect(await server.sh('nft list tables | grep paas; ls /etc/systemd/system | grep nftables; true')).toBe(
    '',
  );

  // Where nftables cannot load, setup and doctor say so, and apps run.
  const output = await server.sh('setpriv --bounding-set -net_admin paas setup');
  expect(output).toMatch(/there is no firewall.*nftables cannot load: .*not permitted.*paas is ready/s);
  expect(await server.paas('restart shop')).toContain('is live');
  expect(await server.paas('doctor')).toContain('note  firewall: nftables could not load');
  await server.setUp();
  await server.paas('ps:scale shop web=1');
  const last = await portOf('shop');
  expect([await fromApp('shop', last), await fromApp('blog', last)]).toEqual([true, false]);
});

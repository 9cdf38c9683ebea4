import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { startLoad } from '../support/load.js';
import { SystemdServer } from '../support/servers.js';
import { PROJECT, run, until } from '../support/shell.js';
import { probeApp } from '../support/suite.js';

const server = new SystemdServer();
const SNAPSHOT = 'cat /etc/nginx/nginx.conf; ls /etc/systemd/system | grep nginx; true';
let before;

beforeAll(async () => {
  await server.boot();
  before = await server.sh(SNAPSHOT);
  const master = await server.sh('cat /run/nginx.pid');
  await server.setUp();
  expect(await server.sh('cat /run/nginx.pid')).toBe(master);
  await Promise.all(['chat', 'neighbour'].map((name) => server.deploy(name, probeApp())));
});
afterAll(() => server.stop());

async function holdSockets(count) {
  const script = join(PROJECT, 'test/fixtures/sockets.cjs');
  const client = run(server.onNetwork(['node', script, 'chat.apps.test', '80', String(count)]));
  onTestFinished(() => (client.child.kill(), client));
  await client.printed('holding');
  return { client };
}

test('10,000 WebSockets are held, an app cannot take every connection, and its neighbour answers', async () => {
  const { client } = await holdSockets(10_000);
  await client.printed('holding 10000, refused with undefined.');
  const { requestsPerApp } = JSON.parse(await server.sh('cat /var/lib/paas/host.json')).nginx;
  const { client: greedy } = await holdSockets(100_000);
  await greedy.printed(`holding ${requestsPerApp - 10_000}, refused with 503.`);
  for (let count = 0; count < 20; count++) expect(await server.text('neighbour')).toBe('one');
  client.child.kill('SIGUSR2');
  await client.printed('all echoed');
});

test('nginx takes 1,000 routed apps, by a restart and by reloads that cost a busy app no request', async () => {
  // Copies of a routing that root has recorded, since a thousand pushes take too long for a test.
  await server.sh(`cd /var/lib/paas/nginx && for n in $(seq 1000); do
    sed "s/neighbour/app$n/" apps/neighbour.json >apps/app$n.json; cp -r certificates/neighbour.apps.test certificates/app$n.apps.test
  done`);
  await server.paas('domains:add chat www.example.com');
  expect([await server.text('app1000'), await server.text('www.example.com')]).toEqual(['one', 'one']);
  await server.sh('systemctl restart nginx');
  expect(await server.text('app1')).toBe('one');
  const stop = startLoad(server, 'neighbour', { connections: 32, pauseMs: 1 });
  onTestFinished(stop);
  await server.paas('domains:remove chat www.example.com');
  expect(await stop()).toMatchObject({ badAnswers: 0, socketErrors: 0 });
  expect(await server.sh('grep -E "warn|emerg|alert" /var/log/nginx/error.log; true')).toBe('');
  await server.sh('rm /var/lib/paas/nginx/apps/app[0-9]*');
});

test('an app gets a user, a wall and its logs when every system uid is taken', async () => {
  await server.sh(`for id in $(seq 100 999); do
    echo "filler$id:x:$id:$id::/:/bin/false" >>/etc/passwd; echo "filler$id:x:$id:" >>/etc/group
  done; sed -i "/^paas-apps:/s/$/$(seq -f ,filler%g 100 999 | tr -d '\n')/" /etc/group`);
  await server.deploy('late', probeApp());
  await server.text('late', '/log?text=hello');
  await until(async () => (await server.paas('logs late --no-follow')).includes('hello'));
  const [{ port }] = await server.json('ps late');
  expect(await server.paas(`run late curl -s 127.0.0.1:${port}`)).toBe('one');
  expect(await server.sh('find /var/log/journal /run/log/journal -name "user-*" 2>/dev/null; true')).toBe('');
  await server.sh("sed -i '/^filler/d; s/,filler[0-9]*//g' /etc/passwd /etc/group");
});

describe('after uninstall', () => {
  let uninstalled;

  beforeAll(async () => {
    await server.setUp();
    await server.sh('paas uninstall && cp /etc/nginx/nginx.conf /root');
    uninstalled = await server.sh(SNAPSHOT);
  });

  afterAll(async () => {
    await server.sh('cp /root/nginx.conf /etc/nginx');
    await server.setUp();
    for (const app of ['chat', 'neighbour']) await until(async () => (await server.get(app)).body === 'one');
    await server.sh(': >/var/log/nginx/error.log');
  });

  test('nginx has its limits back', () => {
    expect(uninstalled).toBe(before);
  });

  test.each([
    ['events {}', 'worker_rlimit_nofile 1024;'],
    ['events { worker_connections  "100"; } # mine', ''],
    ['events { worker_connections 100000; }', 'worker_rlimit_nofile 200000;'],
  ])(
    'with %s %s, limits are raised and never lowered, and uninstall restores every byte',
    async (events, files) => {
      const config = `user www-data; pid /run/nginx.pid;\r\n${files}\r\n${events}\r\nhttp { include conf.d/*.conf; } # \\351\r\n`;
      const written = await server.sh(`cd /etc/nginx; printf '${config}' >nginx.conf; md5sum nginx.conf`);
      await server.setUp();
      const numbers = (await server.sh('cat /etc/nginx/nginx.conf')).replace(/#.*/g, '').match(/\d+/g);
      expect(numbers).toEqual([
        ...(files && [files.includes('200000') ? '200000' : '65536']),
        events.includes('100000') ? '100000' : '32768',
      ]);
      await until(async () => (await server.get('chat')).body === 'one');
      expect(await server.sh('paas uninstall >/dev/null; cd /etc/nginx; md5sum nginx.conf')).toBe(written);
    },
  );
});

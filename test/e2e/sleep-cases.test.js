import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { startLoad } from '../support/load.js';
import { sleep, succeeded, until } from '../support/shell.js';
import { fallAsleep, probeApp, stateOf, useServer } from '../support/suite.js';

const server = useServer();
const asleep = (app) => fallAsleep(server, app);
const sleeper = (ENV = '', files = {}) => probeApp({ ENV: `PAAS_IDLE=1s\n${ENV}`, ...files });
const slowFile = (app) => `'${server.root}/data/${app}/files/slow'`;
const SLOW = { Procfile: 'web: while [ -e "$DATA_ROOT/slow" ]; do sleep 0.1; done; exec node probe.cjs\n' };

const INCLUDE = `rewrite ^/old/(.*) /$1 last;
error_page 404 /echo;
location /gone { return 404; }
location /own/ { proxy_pass http://$APP; }
`;
const CUSTOM = sleeper('NGINX_INCLUDE_FILE=site.conf\n', { 'site.conf': INCLUDE });

beforeAll(async () => {
  await server.deploy('api', sleeper('NGINX_SERVER_NAME=shop.apps.test/api\n'));
});

test('it wakes under a path of a shared name, over HTTPS, and through the directives of its include', async () => {
  await server.deploy('shop', sleeper());
  await server.deploy('custom', CUSTOM);
  await asleep('api');
  await asleep('shop');
  expect(JSON.parse(await server.text('shop', '/api/echo')).url).toMatch(/echo$/);
  expect(await stateOf(server, 'shop')).toBe('asleep');
  for (const [path, status] of [
    ['/old/echo', 200],
    ['/gone', 404],
    ['/own/echo', 200],
  ]) {
    await asleep('custom');
    expect(await server.get('custom', path), path).toMatchObject({
      status,
      body: expect.stringContaining('"url"'),
    });
  }
  await server.paas('config:set shop NGINX_HTTPS_ONLY=true');
  await asleep('shop');
  expect((await server.get('shop')).status).toBe(301);
  expect(await stateOf(server, 'shop')).toBe('asleep');
  expect(await server.get('shop', '/', ['-k', '--http2'], 'https')).toMatchObject({
    status: 200,
    body: 'one',
  });
});

test('a crowd that waits for it is answered, even one that no single socket could queue', async () => {
  await server.deploy('slow', sleeper('', SLOW));
  await asleep('slow');
  await server.sh(`touch ${slowFile('slow')}`);
  const { requestsPerApp } = JSON.parse(await server.sh(`cat '${server.root}/host.json'`)).nginx;
  // podman's port forwarder holds seven files for each, and a test host may allow few.
  const forwarded = server.inContainers ? Math.floor((await server.sh('ulimit -Hn')) / 8) : Infinity;
  const connections = Math.min(5000, requestsPerApp, forwarded);
  const stop = startLoad(server, 'slow', { connections, pauseMs: 1000 });
  onTestFinished(stop);
  await sleep(3000);
  await server.sh(`rm ${slowFile('slow')}`);
  await until(async () => (await stateOf(server, 'slow')) === 'running');
  await until(
    async () => Number(await server.sh(`wc -l <'${server.root}/logs/slow/access.log'`)) > connections + 100,
  );
  const result = await stop();
  expect(result).toMatchObject({ badAnswers: 0, socketErrors: 0 });
  expect(result.requests).toBeGreaterThanOrEqual(connections);
});

test('one that hangs at its start answers 503 when its time is up', async () => {
  await server.deploy('hung', sleeper('PAAS_HEALTH_TIMEOUT=3\n', SLOW));
  await asleep('hung');
  await server.sh(`touch ${slowFile('hung')}`);
  expect((await server.get('hung')).status).toBe(503);
  await until(async () => /cannot wake: .*within 3 s/.test(await server.paas('logs hung --no-follow')));
  await server.sh(`rm ${slowFile('hung')}`);
  await until(async () => (await server.get('hung')).status === 200);
});

test('one that ignores SIGTERM holds up neither the chores nor the next request', async () => {
  await server.deploy('stubborn', sleeper('ON_TERM=ignore\nPAAS_STOP_TIMEOUT=15\n'));
  const [{ pid }] = await server.json('ps stubborn');
  const isAlive = async (one) => (await server.shell(`kill -0 ${one}`)).status === 0;
  await asleep('stubborn');
  expect(await isAlive(pid)).toBe(true);
  expect(await server.text('stubborn')).toBe('one');
  expect(await isAlive(pid)).toBe(false);

  const [{ pid: last }] = await server.json('ps stubborn');
  await until(async () => (await server.maintain(), !(await isAlive(last))), undefined, 120_000);
  await server.paas('destroy stubborn --confirm stubborn');
});

test('run, a backup and its restore work while it sleeps, and a stopped app does not wake', async () => {
  await asleep('api');
  await server.paas(`run api sh -c 'echo kept >"$DATA_ROOT/note"'`);
  const { bytes } = await succeeded(server.ssh('backup api'));
  expect(await stateOf(server, 'api')).toBe('asleep');
  await server.paas('restore api --confirm api', { input: bytes });
  await asleep('api');
  expect(await server.paas(`run api sh -c 'cat "$DATA_ROOT/note"'`)).toBe('kept\n');

  await server.deploy('ended', CUSTOM);
  await asleep('ended');
  await server.paas('stop ended');
  expect((await server.get('ended')).status).toBe(503);
  expect(await stateOf(server, 'ended')).toBe('stopped');
  await server.paas('start ended');
  await asleep('ended');
  await server.paas('destroy ended --confirm ended');
  expect((await server.get('ended')).body).not.toMatch(/^(one$|This app)/);
});

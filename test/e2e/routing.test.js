import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { run, succeeded, until } from '../support/shell.js';
import { expectFailure, probeApp, useServer } from '../support/suite.js';

const server = useServer();
const echo = async (name, path = '/echo', args = []) => JSON.parse(await server.text(name, path, args));
const status = async (...args) => (await server.get(...args)).status;
const logs = () => server.paas('logs app nginx --no-follow');

beforeAll(() =>
  server.deploy(
    'app',
    probeApp({ Procfile: 'web: node probe.cjs\nrelease: echo built\n', ENV: 'PAAS_REQUEST_TIMEOUT=5\n' }),
  ),
);

test('domains are added and removed without a build, in any spelling', async () => {
  const long = `${'long'.repeat(14)}ab.example.com`;
  expect(
    await server.paas(`domains:add app WWW.Example.com,bücher.example '*.wild.example' ${long}`),
  ).not.toContain('built');
  for (const name of ['app', 'www.example.com', 'xn--bcher-kva.example', 'any.wild.example', long])
    expect(await server.text(name)).toBe('one');
  await server.paas(`domains:remove app bücher.example ${long} '*.wild.example'`);
  expect(await server.paas('domains app')).toBe('app.apps.test\nwww.example.com\n');
  await expectFailure(server.ssh('domains:remove app ww.example.com'), 'Did you mean www.example.com?');
  await expectFailure(server.ssh('domains:add app "a;b"'), 'must be host names');
});

test('an unknown name reaches no app, on either port', async () => {
  for (const scheme of ['http', 'https']) {
    const { status: code, body } = await server.get('unknown.example.com', '/pid', ['-k'], scheme);
    expect([code, body]).toEqual([404, expect.stringContaining('nginx')]);
  }
  expect(await status('app', '/pid', ['-k', '-H', 'Host: unknown.example.com'], 'https')).toBe(404);
});

test('apps share a name by path, and the longest prefix wins', async () => {
  const at = (names, more = '') =>
    probeApp({ ENV: `NGINX_SERVER_NAME=${names}\n${more}`, 'files/a.txt': 'file' });
  await Promise.all([
    server.deploy('top', at('api.example.com', 'NGINX_STATIC_PATHS=/v1/shadow:files\n')),
    server.deploy('first', at('api.example.com/v1', 'NGINX_STATIC_PATHS=/files:files\n')),
    server.deploy('inner', at('api.example.com/v1/admin', 'PAAS_STRIP_PREFIX=true\n')),
  ]);
  const ask = (path) => echo('api.example.com', path, ['-H', 'X-Forwarded-Prefix: /forged']);
  expect(await ask('/v1/echo')).toMatchObject({
    app: 'first',
    url: '/v1/echo',
    headers: { 'x-forwarded-prefix': '/v1' },
  });
  expect(await ask('/v1/admin/a%2Fb/echo?q=%20')).toMatchObject({
    app: 'inner',
    url: '/a%2Fb/echo?q=%20',
    headers: { 'x-forwarded-prefix': '/v1/admin' },
  });
  expect(await ask('/v1/shadow/echo')).toMatchObject({ app: 'first' });
  const other = await ask('/v10/echo');
  expect([other.app, other.headers['x-forwarded-prefix']]).toEqual(['top', undefined]);
  expect([
    await server.text('api.example.com', '/v1/admin'),
    await server.text('api.example.com', '/v1/files/a.txt'),
  ]).toEqual(['one', 'file']);

  await expectFailure(
    server.ssh('domains:add app api.example.com/v1'),
    'api.example.com/v1 belongs to another app',
  );
  await server.paas('auth:set inner boss');
  await server.paas('stop first');
  expect(await server.get('api.example.com', '/v1/echo')).toMatchObject({
    status: 503,
    body: 'This app is not running.\n',
  });
  expect([await status('api.example.com', '/v1/admin/'), await status('api.example.com', '/')]).toEqual([
    401, 200,
  ]);
});

test('a client cannot forge the forwarded headers', async () => {
  const names = [
    'X-Forwarded-For',
    'X-Forwarded-Proto',
    'X-Forwarded-Host',
    'X-Forwarded-Port',
    'X-Forwarded-Ssl',
    'X-Real-IP',
    'X-Request-Start',
    'Forwarded',
  ];
  const { headers } = await echo(
    'app',
    '/echo',
    names.flatMap((name) => ['-H', `${name}: forged`]),
  );
  expect(JSON.stringify(headers)).not.toContain('forged');
  expect(headers).toMatchObject({
    'x-forwarded-for': '127.0.0.1',
    'x-real-ip': '127.0.0.1',
    'x-forwarded-proto': 'http',
    host: new URL(server.url('app')).host,
  });
  expect(Math.abs(headers['x-request-start'] * 1000 - Date.now())).toBeLessThan(60_000);
  expect(headers).not.toHaveProperty('connection');
});

test('gzip, HTTP/2 and IPv6 are on', async () => {
  expect((await server.get('app', '/big', ['--compressed'])).headers['content-encoding']).toEqual(['gzip']);
  const secure = await server.get('app', '/echo', ['-k'], 'https');
  expect([secure.version, JSON.parse(secure.body).headers['x-forwarded-proto']]).toEqual(['2', 'https']);
  expect((await echo('app', '/echo', ['--connect-to', '::[::1]:'])).headers['x-real-ip']).toBe('::1');
});

test('events are not held back, a silent request times out and is logged, and an idle WebSocket does not', async () => {
  const script = `const socket = require('net').connect(${server.ports.http}, '127.0.0.1');
    socket.write('GET / HTTP/1.1\\r\\nHost: app.apps.test\\r\\nUpgrade: WebSocket\\r\\nConnection: Upgrade\\r\\n\\r\\n');
    socket.on('data', (data) => { console.log(String(data)); if (data.includes('still here')) process.exit(); });
    setTimeout(() => socket.write('still here'), 8000);`;
  const socket = run(server.onNetwork(['node', '-e', script]));
  const events = run(server.curlCommand('app', '/events', ['-N', '--compressed']));
  await events.printed('data: first');
  expect(await status('app', '/hold?until=never')).toBe(504);
  expect((await socket).stdout).toMatch(/101 Switching.*still here/s);
  expect(await logs()).toMatch(/nginx\.error \| .*upstream timed out/);
});

test('uploads up to 100 MB pass, and the limit is a setting', async () => {
  const upload = async (bytes) => {
    const file = join(server.folder, 'upload');
    writeFileSync(file, '');
    await succeeded(run(['truncate', '-s', String(bytes), file]));
    return server.get('app', '/echo', ['-T', file]);
  };
  expect(JSON.parse((await upload(100 * 2 ** 20)).body).bytes).toBe(100 * 2 ** 20);
  expect((await upload(100 * 2 ** 20 + 1)).status).toBe(413);
  await server.paas('config:set app PAAS_MAX_BODY_SIZE=1k');
  expect((await upload(1025)).status).toBe(413);
});

test('basic auth is one command, restarts nothing, and outlasts a rollback', async () => {
  await server.paas('config:set app UNDONE=later');
  const pid = await server.text('app', '/pid');
  const password = (await server.paas('auth:set app ann')).trim().split('\n').at(-1);
  await server.paas('auth:set app bob --stdin', { input: 'p: $w\n' });
  expect([
    await status('app'),
    await status('app', '/', ['-u', 'ann:wrong']),
    await status('app', '/', ['-H', 'Upgrade: websocket']),
  ]).toEqual([401, 401, 401]);
  expect(await server.text('app', '/pid', ['-u', `ann:${password}`])).toBe(pid);
  await server.paas('rollback app');
  expect([await status('app'), await status('app', '/', ['-u', 'bob:p: $w'])]).toEqual([401, 200]);
  await server.paas('auth:unset app');
  expect(await status('app')).toBe(200);
});

test("logs APP nginx shows the app's own requests, and they are rotated", async () => {
  await server.deploy('neighbour', { 'index.html': '', theirs: '' });
  await server.text('neighbour', '/theirs');
  await server.text('app', '/mine');
  await until(async () => (await logs()).includes('"GET /mine HTTP/1.1" 200'));
  expect(await logs()).not.toContain('/theirs');

  const file = `'${server.root}/logs/app/access.log'`;
  await server.sh(`yes '2020-01-01T00:00:00+00:00 old' | head -n 400000 >>${file}`);
  await server.maintain();
  await server.text('app', '/after');
  await until(async () => (await logs()).includes('/after'));
  expect(await server.sh(`find ${file} -size -100k && test -s ${file}.1`)).toContain('access.log');
});

import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { expectFailure, probeApp, settledProcesses, useServer } from '../support/suite.js';

const server = useServer();

beforeAll(async () => {
  await server.deploy('four', probeApp({ ENV: 'PAAS_SCALE=web=4\n' }));
  await server.deploy('cache', probeApp({ ENV: 'NGINX_CACHE_PREFIXES=cached\nNGINX_CACHE_CONTROL=7\n' }));
  await server.paas('config:import text', {
    input: JSON.stringify({ WORD: 'pa$host$1${x}$', LINES: 'a;\r\nSet-Cookie: b\n' }),
  });
  await server.deploy(
    'text',
    probeApp({
      ENV: 'NGINX_INCLUDE_FILE=site.conf\n',
      'site.conf': `add_header X-Word $request_method$WORD; add_header X-Lines $LINES; proxy_set_header X-Word $WORD;
        location = /lines { if ($http_word = $WORD) { return 200 $LINES; } return 403; }`,
    }),
  );
});

test('a request that crashes a process is tried on one more, also when nginx has connections open', async () => {
  const { host } = new URL(server.url('four'));
  const curl = `curl -s --noproxy '*' -H 'Host: ${host}' -w '\\n'`;
  const at = (...paths) => paths.map((path) => `http://127.0.0.1:${server.ports.http}${path}`).join(' ');
  // Over one connection, so that one worker of nginx gets them all.
  const answers = await server.sh(`${curl} ${at(...Array(8).fill('/id'), '/fatal', ...Array(8).fill('/'))}`);
  expect(new Set(answers.split('\n').slice(0, 8)).size).toBe(4);
  expect(answers).toMatch(/502 Bad Gateway.*<\/html>\s*(\none){8}$/s);
  expect(await server.paas('run four cat "$DATA_ROOT/deaths"')).toBe('xx');
  await settledProcesses(server, 'four');
});

describe('under a cached prefix', () => {
  let count = 0;
  const twice = async (headers, args = [], status = 200) => {
    const query = new URLSearchParams([
      ['n', ++count],
      ['status', status],
      ...headers.map((line) => ['header', line]),
    ]);
    const ask = () => server.get('cache', `/cached/count?${query}`, args);
    const [first, second] = [await ask(), await ask()];
    expect(second.headers['cache-control']).toEqual(first.headers['cache-control']);
    return [first.headers['cache-control']?.join(', '), first.body === second.body ? 'shared' : 'fresh'];
  };

  test.each([
    [['Cache-Control:private, no-store', 'Set-Cookie:id=1'], 'private, no-store'],
    [['Cache-Control:max-age=0, Private'], 'max-age=0, Private'],
    [['Cache-Control:no-cache'], 'no-cache'],
    [['Cache-Control:max-age=60', 'Cache-Control:private'], 'max-age=60, private'],
    [['Cache-Control:max-age=60', 'Set-Cookie:id=1'], 'max-age=60'],
    [['Set-Cookie:id=1'], undefined],
    [['Expires:0'], undefined],
  ])('an answer with %j keeps its own Cache-Control', async (headers, expected) => {
    expect(await twice(headers)).toEqual([expected, 'fresh']);
  });

  test('so does an error, and the answer to a POST or to credentials', async () => {
    expect(await twice(['Cache-Control:no-store'], [], 404)).toEqual(['no-store', 'fresh']);
    for (const args of [
      ['-u', 'a:b'],
      ['-d', 'x'],
    ])
      expect(await twice([], args)).toEqual([undefined, 'fresh']);
  });

  test('any other answer gets the lifetime of the setting, and behind basic auth is private', async () => {
    expect(await twice([])).toEqual(['public, max-age=7', 'shared']);
    expect(await twice(['Cache-Control:max-age=60'])).toEqual(['max-age=7, public', 'shared']);
    await server.paas('auth:set cache a --stdin', { input: 'b' });
    onTestFinished(() => server.paas('auth:unset cache'));
    expect(await twice([], ['-u', 'a:b'])).toEqual(['private, max-age=7', 'shared']);
    expect(await twice(['Cache-Control:public'], ['-u', 'a:b'])).toEqual(['max-age=7, private', 'shared']);
    expect(await twice(['Set-Cookie:id=1'], ['-u', 'a:b'])).toEqual(['private', 'fresh']);
  });
});

test("in an include, a variable's value stays text", async () => {
  const { body, headers } = await server.get('text', '/echo');
  expect(headers).toMatchObject({ 'x-word': ['GETpa$host$1${x}$'], 'x-lines': ['a; Set-Cookie: b'] });
  expect(JSON.parse(body).headers['x-word']).toBe('pa$host$1${x}$');
  expect(await server.text('text', '/lines', ['-H', 'Word: pa$host$1${x}$'])).toBe('a;\r\nSet-Cookie: b\n');
});

const seen = async (name, headers, args = [], path = '/echo') =>
  JSON.parse(await server.text(name, path, [...headers.flatMap((line) => ['-H', line]), ...args])).headers;

test('a 9 kB cookie or URL reaches the app, and so does the port of the Host header', async () => {
  const long = 'x'.repeat(9000);
  for (const scheme of ['http', 'https']) {
    const echo = async (path, args) =>
      JSON.parse((await server.get('text', path, ['-k', ...args], scheme)).body);
    expect((await echo(`/echo?${long}`, [])).url).toBe(`/echo?${long}`);
    expect((await echo('/echo', ['-H', `Cookie: a=${long}`])).headers.cookie).toBe(`a=${long}`);
  }
  expect(await seen('text', ['Host: Text.apps.test:8443'])).toMatchObject({
    host: 'text.apps.test:8443',
    'x-forwarded-host': 'text.apps.test:8443',
    'x-forwarded-port': '8443',
  });
  expect(await seen('text', ['Host: text.apps.test'])).toMatchObject({
    host: 'text.apps.test',
    'x-forwarded-port': String(server.ports.http),
  });
  const cached = (port) =>
    server.text('cache', '/cached/count?port', ['-H', `Host: cache.apps.test:${port}`]);
  expect(await cached(1)).not.toBe(await cached(2));
});

test('headers with underscores pass when asked for, but none that imitates ours', async () => {
  const headers = ['api_key: k', 'X_Forwarded_For: forged', 'X-Real_IP: forged', 'X_Forwarded-Ssl: forged'];
  expect(await seen('text', headers)).not.toHaveProperty('api_key');
  await server.paas('config:set text PAAS_UNDERSCORE_HEADERS=true');
  const passed = await seen('text', headers);
  expect([passed.api_key, JSON.stringify(passed).includes('forged')]).toEqual(['k', false]);
  expect(await seen('four', headers)).not.toHaveProperty('api_key');
});

test.each([
  ['its own name', 'own', ''],
  ['a shared name', 'shared', '/v1'],
])(
  "on %s, a trusted proxy's word counts for the address and the scheme, and nobody else's",
  async (_, app, path) => {
    await server.paas(
      `config:set ${app} NGINX_SERVER_NAME=${app}.apps.test${path} NGINX_HTTPS_ONLY=1 'PAAS_TRUSTED_PROXIES=127.0.0.2, 10.0.0.0/8 ::1'`,
    );
    await server.deploy(app, probeApp());
    const claims = (scheme) => [
      `Host: ${app}.apps.test`,
      'X-Forwarded-For: 192.0.2.1, 198.51.100.7, 10.1.1.1',
      `X-Forwarded-Proto: ${scheme}`,
    ];
    const from = (address, scheme, over) =>
      server.get(
        app,
        '/v1/echo',
        ['-k', '--interface', address, ...claims(scheme).flatMap((line) => ['-H', line])],
        over,
      );
    expect(JSON.parse((await from('127.0.0.2', 'https')).body).headers).toMatchObject({
      'x-forwarded-for': '198.51.100.7',
      'x-real-ip': '198.51.100.7',
      'x-forwarded-proto': 'https',
      'x-forwarded-port': '443',
    });
    expect((await from('127.0.0.2', 'http', 'https')).headers.location).toEqual([
      `https://${app}.apps.test/v1/echo`,
    ]);
    expect((await from('127.0.0.3', 'https')).status).toBe(301);
    expect(JSON.parse((await from('127.0.0.3', 'http', 'https')).body).headers).toMatchObject({
      'x-forwarded-for': '127.0.0.3',
      'x-forwarded-proto': 'https',
    });
    await expectFailure(
      server.ssh(`config:set ${app} PAAS_TRUSTED_PROXIES=10.0.0.0/33`),
      'addresses or networks',
    );
  },
);

import { beforeAll, describe, expect, test } from 'vitest';
import { probeApp, settledProcesses, useServer } from '../support/suite.js';

const server = useServer();

test('a request that crashes a process is tried on one more, also when nginx has connections open', async () => {
  await server.deploy('four', probeApp({ ENV: 'PAAS_SCALE=web=4\n' }));
  const { host } = new URL(server.url('four'));
  const curl = `curl -s --noproxy '*' -H 'Host: ${host}' -w '\\n'`;
  const at = (...paths) => paths.map((path) => `http://127.0.0.1:${server.ports.http}${path}`).join(' ');
  // Over one connection, so that one worker of nginx gets them all.
  const answers = await server.sh(`${curl} ${at(...Array(8).fill('/pid'), '/fatal', ...Array(8).fill('/'))}`);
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

  beforeAll(() =>
    server.deploy('cache', probeApp({ ENV: 'NGINX_CACHE_PREFIXES=cached\nNGINX_CACHE_CONTROL=7\n' })),
  );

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
    expect(await twice([], ['-u', 'a:b'])).toEqual(['private, max-age=7', 'shared']);
    expect(await twice(['Cache-Control:public'], ['-u', 'a:b'])).toEqual(['max-age=7, private', 'shared']);
    expect(await twice(['Set-Cookie:id=1'], ['-u', 'a:b'])).toEqual(['private', 'fresh']);
  });
});

test("in an include, a variable's value stays text", async () => {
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
  const { body, headers } = await server.get('text', '/echo');
  expect(headers).toMatchObject({ 'x-word': ['GETpa$host$1${x}$'], 'x-lines': ['a; Set-Cookie: b'] });
  expect(JSON.parse(body).headers['x-word']).toBe('pa$host$1${x}$');
  expect(await server.text('text', '/lines', ['-H', 'Word: pa$host$1${x}$'])).toBe('a;\r\nSet-Cookie: b\n');
});

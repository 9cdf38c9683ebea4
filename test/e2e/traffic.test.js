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

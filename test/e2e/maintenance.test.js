import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { startLoad } from '../support/load.js';
import { succeeded } from '../support/shell.js';
import { expectFailure, fallAsleep, probeApp, stateOf, useServer } from '../support/suite.js';

const server = useServer();
const answer = async (...request) => {
  const { status, body, headers } = await server.get(...request);
  return [status, body, headers['retry-after']?.[0]];
};
let repo;

beforeAll(async () => {
  repo = await server.deploy(
    'shop',
    probeApp({ 'files/a.txt': 'a', ENV: 'NGINX_STATIC_PATHS=/files:files\n' }),
  );
});

test('maintenance answers 503, and lasts through deploys, run, a rollback and a power cut', async () => {
  await server.paas('maintenance:on shop');
  for (const path of ['/', '/files/a.txt', '/logo.png'])
    expect(await answer('shop', path)).toEqual([503, 'This app is down for maintenance.\n', '300']);
  expect(await server.json('apps')).toContainEqual(
    expect.objectContaining({ name: 'shop', state: 'running', maintenance: true }),
  );

  const { output } = await repo.change({ version: 'two', 'public/maintenance.html': '<p>Bald zurück' });
  expect(output).toContain('maintenance:off shop');
  expect(await server.paas('run shop cat version')).toBe('two');
  const upgrade = ['-H', 'Upgrade: websocket', '-H', 'Connection: Upgrade'];
  for (const args of [[], ['-d', 'a=1'], ['-X', 'DELETE'], ['-r', '0-1'], ['-z', 'Jan 1 2037'], upgrade])
    expect(await answer('shop', '/app.js', args)).toEqual([503, '<p>Bald zurück', '300']);
  expect((await server.get('shop')).headers).toMatchObject({
    'content-type': ['text/html; charset=utf-8'],
    'cache-control': ['no-store'],
  });

  await server.paas('rollback shop');
  await server.crashAndReturn();
  await server.paas('start shop');
  expect((await answer('shop'))[0]).toBe(503);
  await server.paas('maintenance:off shop');
  expect(await server.text('shop')).toBe('one');
});

test('going into maintenance and out of it breaks no connection', async () => {
  const stop = startLoad(server, 'shop');
  for (const state of ['on', 'off']) await server.paas(`maintenance:${state} shop`);
  expect(await stop()).toMatchObject({ socketErrors: 0 });
});

test("the page can be named, is never a link's target, and is behind basic auth", async () => {
  await repo.change({ 'errors/down page.htm': 'named' });
  await server.paas('maintenance:on shop');
  await server.paas('run shop ln -s /etc/hosts maintenance.html');
  expect((await answer('shop'))[1]).not.toContain('localhost');
  await server.paas("config:set shop 'PAAS_MAINTENANCE_PAGE=errors/down page.htm'");
  expect(await answer('shop')).toEqual([503, 'named', '300']);
  await server.paas('auth:set shop ann --stdin', { input: 'pw' });
  expect([(await answer('shop'))[0], await answer('shop', '/', ['-u', 'ann:pw'])]).toEqual([
    401,
    [503, 'named', '300'],
  ]);
  await server.paas('auth:unset shop');
  await expectFailure(
    server.ssh('config:set shop PAAS_MAINTENANCE_PAGE=.env'),
    'PAAS_MAINTENANCE_PAGE must be',
  );
  await server.paas('config:unset shop PAAS_MAINTENANCE_PAGE');
  await server.paas('maintenance:off shop');
});

test('an app at a path of the same name is not touched, and a sleeper is not woken', async () => {
  const version = await server.text('shop');
  await server.paas('maintenance:on shop');
  await server.deploy(
    'api',
    probeApp({ version: 'api', ENV: 'NGINX_SERVER_NAME=shop.apps.test/api\nPAAS_IDLE=1\n' }),
  );
  expect([await server.text('shop', '/api'), (await answer('shop'))[0]]).toEqual(['api', 503]);
  await server.paas('maintenance:off shop');
  await server.paas('maintenance:on api');
  await fallAsleep(server, 'api');
  expect([await server.text('shop'), (await answer('shop', '/api/x'))[0]]).toEqual([version, 503]);
  expect(await stateOf(server, 'api')).toBe('asleep');
  await server.paas('destroy api');
});

const redirect = async (...request) => {
  const { status, headers } = await server.get(...request);
  return `${status} ${headers.location}`;
};
const origin = (scheme, name) => new URL(`${scheme}://${name}:${server.ports[scheme]}`).origin;

describe('PAAS_REDIRECT_FROM', () => {
  let site;

  beforeAll(async () => {
    await server.paas(
      'config:set site NGINX_SERVER_NAME=www.example.com,*.example.com,example.com PAAS_REDIRECT_FROM=WWW.example.com,old.example.org',
    );
    site = await server.deploy('site', probeApp());
  });

  test('a name redirects to the first one, with its path, its method and a certificate of its own', async () => {
    const ca = join(server.folder, 'ca.pem');
    writeFileSync(ca, await server.paas('certs:ca'));
    const path = '/a%2Fb/%0d%0ax?q=1&r=%20';
    expect(await redirect('www.example.com', path)).toBe(`301 ${origin('http', 'example.com')}${path}`);
    expect(await redirect('old.example.org', '/', ['--cacert', ca, '-d', 'a'], 'https')).toBe(
      `308 ${origin('https', 'example.com')}/`,
    );
    expect((await server.json('certs site')).map(({ name }) => name)).toContain('old.example.org');
    await server.paas('config:set site NGINX_HTTPS_ONLY=true');
    expect(await redirect('www.example.com')).toBe(`301 ${origin('https', 'example.com')}/`);
  });

  test("a name that redirects is its app's alone, and neither a preview nor a copy takes it", async () => {
    const before = await redirect('www.example.com');
    expect(before).toMatch(/^301 https?:\/\/example\.com/);
    await server.deploy('blog', { 'index.html': 'blog' });
    await expectFailure(server.ssh('domains:add blog old.example.org/blog'), 'belongs to another app');
    await expectFailure(
      server.ssh('config:set blog PAAS_REDIRECT_FROM=example.com'),
      'belongs to another app',
    );
    await expectFailure(server.ssh('config:set blog PAAS_REDIRECT_FROM=blog.apps.test'), 'none to lead to');
    await expectFailure(
      server.ssh('config:set blog PAAS_REDIRECT_FROM=https://a.example.net'),
      'without a scheme',
    );
    const key = await server.makeKey('limited');
    await server.paas('keys:add limited --app blog', { input: readFileSync(`${key}.pub`) });
    for (const name of ['next.apps.test', 'under.example.com', 'next.apps.test --no-restart'])
      await expectFailure(server.ssh(`config:set blog PAAS_REDIRECT_FROM=${name}`, { key }), 'has no access');

    await site.commit({ ENV: 'PAAS_REDIRECT_FROM=www.example.com\n' });
    await succeeded(site.push('HEAD:refs/heads/preview/draft'));
    const { bytes } = await succeeded(server.ssh('backup site'));
    expect(await server.paas('restore copy', { input: bytes })).toContain('no name redirects to copy');
    expect(await redirect('www.example.com')).toBe(before);
  });
});

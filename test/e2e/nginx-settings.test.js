import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { run, until } from '../support/shell.js';
import { expectFailure, IN_FOLDER, probeApp, useServer } from '../support/suite.js';

const server = useServer();
const status = async (...args) => (await server.get(...args)).status;
const bodies = (name, paths) => Promise.all(paths.map(async (path) => (await server.get(name, path)).body));

beforeAll(() => server.deploy('neighbour', { 'index.html': 'neighbour' }));

test('static paths serve folders, files, $uri.html and DATA_ROOT, and nothing private', async () => {
  const repo = await server.repo(
    'files',
    probeApp({
      ...IN_FOLDER,
      ENV: 'SECRET=leak\nNGINX_STATIC_PATHS=/:public,/all:.,/up:$DATA_ROOT/uploads,/robots.txt:public/r.txt\n',
      'public/about.html': 'about',
      'public/r.txt': 'robots',
      'public/.env': 'leak',
      'publicity/x': 'leak',
    }),
  );
  symlinkSync('../ENV', join(repo.folder, 'public/inner'));
  symlinkSync('/etc', join(repo.folder, 'public/outer'));
  expect((await repo.change({})).output).toContain('public/inner is a symbolic link');
  await server.paas(
    'run files mkdir -p "$DATA_ROOT/uploads" public/.git && printf photo >"$DATA_ROOT/uploads/a" && echo leak | tee "$DATA_ROOT/b" >public/.git/config',
  );
  expect(await bodies('files', ['/about', '/robots.txt', '/up/a', '/all/version', '/', '/no/such'])).toEqual([
    'about',
    'robots',
    'photo',
    'one',
    'one',
    'one',
  ]);
  const attempts = [
    '/.env',
    '/all/ENV',
    '/all/%45NV',
    '/inner',
    '/outer/passwd',
    '/.git/config',
    '/up../b',
    '/up/../../b',
    '/up/%2e%2e/b',
    '/../ENV',
  ];
  for (const body of await bodies('files', attempts)) expect(body).not.toMatch(/leak|root:/);
  for (const folder of ['/etc', '../other', 'ENV', '.git'])
    await expectFailure(
      server.ssh(`config:set files NGINX_STATIC_PATHS=/x:${folder}`),
      /cannot be served|inside the app/,
    );

  await server.paas('config:set files NGINX_ALLOW_GIT_FOLDERS=true NGINX_CATCH_ALL=about.html');
  expect(await bodies('files', ['/.git/config', '/no/such'])).toEqual(['leak\n', 'about']);
});

test('HTTPS only, and the address settings', async () => {
  await server.deploy('app', probeApp());
  const via = (address) => status('app', '/', ['--connect-to', `::${address}:`]);
  await server.paas('config:set app NGINX_IPV4_ADDRESS=127.0.0.2 NGINX_IPV6_ADDRESS=[0::1]');
  expect([await via('127.0.0.1'), await via('127.0.0.2'), await via('[::1]')]).toEqual([404, 200, 200]);
  expect(await server.text('neighbour', '/', ['--connect-to', '::127.0.0.2:'])).toBe('neighbour');
  await expectFailure(
    server.ssh('config:set app NGINX_IPV4_ADDRESS=192.0.2.1'),
    'not an address of this server',
  );

  expect(
    await server.paas('config:set app NGINX_IPV4_ADDRESS=0.0.0.0 DISABLE_IPV6=1 NGINX_HTTPS_ONLY=1'),
  ).toContain('https://app.apps.test');
  expect(await via('[::1]')).toBe(404);
  const { status: code, headers } = await server.get('app', '/a?b');
  expect([code, headers.location[0]]).toEqual([
    301,
    expect.stringMatching(/^https:\/\/app\.apps\.test(:\d+)?\/a\?b$/),
  ]);
  expect(await status('app', '/', ['-k'], 'https')).toBe(200);
});

test('the cache follows its settings', async () => {
  await server.deploy(
    'cache',
    probeApp({
      ENV: 'NGINX_CACHE_PREFIXES=cached\nNGINX_CACHE_CONTROL=7\nNGINX_CACHE_REDIRECTS=0\nNGINX_CACHE_SIZE=2\nNGINX_CACHE_EXPIRY=600\n',
    }),
  );
  const isCached = async (query, args) => {
    const first = await server.get('cache', `/cached/count?${query}`, args);
    return first.body === (await server.get('cache', `/cached/count?${query}`, args)).body;
  };
  expect([
    await isCached('a'),
    await isCached('status=404'),
    await isCached('status=301'),
    await isCached('status=500'),
    await isCached('b', ['-u', 'a:b']),
  ]).toEqual([true, true, false, false, false]);
  expect((await server.get('cache', '/cached/count?a')).headers).toMatchObject({
    'x-cache': ['HIT'],
    'cache-control': ['public, max-age=7'],
  });
  expect((await server.get('cache', '/')).headers).not.toHaveProperty('x-cache');
  expect(await server.sh(`cat '${server.root}/nginx/paas.conf'`)).toContain('max_size=2g inactive=600s');

  const folder = server.supervisor === 'systemd' ? '/srv' : server.folder;
  await server.paas(`config:set cache NGINX_CACHE_PATH=${folder} NGINX_CACHE_ANY=0`);
  if (server.supervisor === 'systemd')
    await expectFailure(server.shell('ls /srv/paas-cache'), 'No such file');
  await server.sh('paas nginx:trust cache');
  await server.paas('config:set cache NGINX_CACHE_TIME=100');
  expect([await isCached('c'), await isCached('status=403')]).toEqual([true, false]);
  expect(await server.sh(`find ${folder}/paas-cache -type f`)).not.toBe('');
});

const INCLUDE = `
client_max_body_size 1k;
add_header X-Team "$TEAM" always;
proxy_set_header X-Real-IP hidden;
root public;
location = /old { return 301 /new; }
location ~* \\.css$ { expires 1d; }
location /docs { alias manual/; }
location /api/ { root public; uwsgi_read_timeout 9s; proxy_pass http://$APP/v2/; }
location /climb { rewrite ^/climb(.*)$ /x/$1$1/ENV last; }
location /x { }
location = /detour { rewrite ^ /.well-known/acme-challenge/../data/custom/files/b last; }
`;

test('includes add directives at server level and inside location /', async () => {
  const repo = await server.deploy(
    'custom',
    probeApp({
      ...IN_FOLDER,
      ENV: "TEAM='a; b'\nNGINX_INCLUDE_FILE=conf/server.conf\nPAAS_NGINX_LOCATION_FILE=conf/location.conf\n",
      'conf/server.conf': INCLUDE,
      'conf/location.conf': 'proxy_set_header X-Extra $request_method;\nadd_header X-Inner yes;\n',
      'public/a.css': 'css',
      'public/x/keep': '',
      'manual/page': 'manual',
    }),
  );
  await repo.change({ version: 'two' });
  const { body, headers } = await server.get('custom', '/echo');
  expect(JSON.parse(body).headers).toMatchObject({
    'x-extra': 'GET',
    'x-real-ip': 'hidden',
    'x-forwarded-proto': 'http',
  });
  expect(headers).toMatchObject({ 'x-team': ['a; b'], 'x-inner': ['yes'] });
  expect(await bodies('custom', ['/a.css', '/docs/page', '/api/'])).toEqual(['css', 'manual', 'two']);
  expect(JSON.parse(await server.text('custom', '/api/echo?q')).url).toBe('/v2/echo?q');
  expect([await status('custom', '/old'), await status('custom', '/', ['-d', 'x'.repeat(2000)])]).toEqual([
    301, 413,
  ]);
  await server.paas('run custom ln -s /etc/passwd public/link.css && echo leak >"$DATA_ROOT/b"');
  expect(
    await Promise.all(
      ['/docs../version', '/climb.', '/detour', '/link.css'].map((path) => status('custom', path)),
    ),
  ).toEqual([404, 404, 404, 403]);
  await expectFailure(server.ssh('domains:add neighbour custom.apps.test/v1'), 'cannot be shared by path');

  const bad = [
    ['\ngzip maybe;', 'conf/server.conf, line 2: invalid value "maybe"'],
    ['\n\naccess_log /etc/cron.d/job;', 'conf/server.conf, line 3: access_log can only be off'],
    ['location /a { alias /etc/; }', 'line 1: alias must name a folder of the app'],
    ['location / { }', 'PAAS_NGINX_LOCATION_FILE'],
    ['location /a {', 'is not closed'],
  ];
  for (const [text, message] of bad)
    await expectFailure(repo.tryChange({ version: 'three', 'conf/server.conf': text }), message);
  expect([
    await server.text('custom'),
    await server.text('neighbour'),
    await status('custom', '/old'),
  ]).toEqual(['two', 'neighbour', 301]);

  await expectFailure(server.ssh('nginx:trust custom'), 'unknown command');
  await server.sh('paas nginx:trust custom');
  await repo.change({ 'conf/server.conf': 'location = /host { alias /etc/passwd; }' });
  expect(await server.text('custom', '/host')).toContain('root:');
});

test('the Cloudflare list admits only its networks, and the visitor is passed on', async () => {
  const port = server.ports.spare ?? 8000;
  await server.reconfigure(['--cloudflare-ips', `http://127.0.0.1:${port}/ips`]);
  await server.deploy('guarded', probeApp());
  await expectFailure(
    server.ssh('config:set guarded NGINX_CLOUDFLARE_ACL=true'),
    "cannot get Cloudflare's addresses",
  );
  const list = JSON.stringify({
    success: true,
    result: { ipv4_cidrs: ['127.0.0.3/32'], ipv6_cidrs: ['2001:db8::/32'] },
  });
  const standIn = run(
    server.onNetwork([
      'node',
      '-e',
      `http.createServer((_, r) => r.end('${list}')).listen(${port}, '127.0.0.1', () => console.log('up'))`,
    ]),
  );
  onTestFinished(() => standIn.child.kill());
  await standIn.printed('up');
  await server.paas('config:set guarded NGINX_CLOUDFLARE_ACL=true');
  const from = (address) =>
    server.get('guarded', '/echo', ['--interface', address, '-H', 'CF-Connecting-IP: 198.51.100.7']);
  expect((await from('127.0.0.2')).status).toBe(403);
  expect(JSON.parse((await from('127.0.0.3')).body).headers['x-forwarded-for']).toBe('198.51.100.7');
  await until(async () => (await server.get('neighbour', '/', ['--interface', '127.0.0.2'])).status === 200);

  await server.paas('config:set guarded PAAS_TRUSTED_PROXIES=127.0.0.2,127.0.0.3');
  const through = async (address, before) =>
    status('guarded', '/', ['--interface', address, '-H', `X-Forwarded-For: ${before}`]);
  expect([
    await through('127.0.0.3', '198.51.100.7'),
    await through('127.0.0.2', '198.51.100.7, 127.0.0.3'),
    await through('127.0.0.2', '127.0.0.3, 198.51.100.7'),
  ]).toEqual([200, 200, 403]);
});

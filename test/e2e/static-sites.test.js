import { expect, test } from 'vitest';
import { expectFailure, probeApp, useServer } from '../support/suite.js';

const server = useServer();
const manifest = (scripts) => JSON.stringify({ scripts });
const statuses = (app, paths, args) =>
  Promise.all(paths.map(async (path) => (await server.get(app, path, args)).status));
const header = async (app, path, name) => (await server.get(app, path)).headers[name]?.join();
const COPY_PAGE = 'mkdir dist && sed s/source/built/ index.html >dist/index.html';

test("a site is served from the folder that its build made, even with a start script for one's own machine", async () => {
  const repo = await server.deploy('built', {
    'package.json': manifest({ build: COPY_PAGE }),
    'index.html': 'source',
    'src/notes.txt': 'private',
  });
  expect(repo.output).toMatch(/Serving dist\/.*\n.*NGINX_CATCH_ALL/);
  expect(await server.text('built')).toBe('built');
  expect(await statuses('built', ['/package.json', '/src/notes.txt'])).toEqual([404, 404]);

  await repo.change({
    'package.json': manifest({ build: COPY_PAGE, start: 'ng serve' }),
    'index.html': 'source 2',
  });
  expect(await server.text('built')).toBe('built 2');
  expect(await server.json('ps built')).toEqual([]);

  await expectFailure(
    repo.tryChange({ 'package.json': manifest({ build: 'echo vite build' }) }),
    'made no page',
  );
  await repo.change({ 'package.json': manifest({ build: 'mkdir dist && printf css >dist/site.css' }) });
  expect([await server.text('built'), await server.text('built', '/dist/site.css')]).toEqual([
    'source 2',
    'css',
  ]);
});

test('a server that the build made is the web process', async () => {
  const build =
    'mkdir -p .output/server .output/public && cp app.mjs .output/server/index.mjs && touch .output/public/index.html';
  await server.deploy('nitro', {
    'package.json': manifest({ build }),
    'app.mjs': `import { createServer } from 'http'; createServer((_, r) => r.end(process.env.HOST)).listen(process.env.PORT);`,
  });
  expect(await server.text('nitro')).toBe('127.0.0.1');
});

test('dot files are hidden, types are current, and pages are revalidated', async () => {
  const names = [
    '.npmrc',
    '.env',
    '.github/a',
    '.vite/a',
    '.well-known/a',
    '.well-known/.b',
    'a/.c',
    'docs/index.html',
  ];
  const types = {
    'a.mjs': 'text/javascript',
    'a.webmanifest': 'application/manifest+json',
    'a.ttf': 'font/ttf',
    'a.css': 'text/css',
  };
  const files = Object.fromEntries(
    [...names, ...Object.keys(types), 'index.html', 'a.own', 'more/a.mjs', 'more/b.own', 'more/.d'].map(
      (name) => [name, name],
    ),
  );
  const repo = await server.deploy('site', files);
  const hidden = ['/.npmrc', '/%2Enpmrc', '/.env', '/.github/a', '/.vite/a', '/.well-known/.b', '/a/.c'];
  expect(await statuses('site', hidden)).toEqual(hidden.map(() => 404));
  expect(await statuses('site', ['/.well-known/a'])).toEqual([200]);
  for (const [name, type] of Object.entries(types))
    expect(await header('site', `/${name}`, 'content-type')).toBe(type);
  for (const page of ['/', '/docs/']) expect(await header('site', page, 'cache-control')).toBe('no-cache');
  expect(await header('site', '/a.css', 'cache-control')).toBeUndefined();
  expect(await header('site', '/docs?a=1', 'location')).toBe('/docs/?a=1');

  await repo.change({
    ENV: 'PAAS_SERVE_DOTFILES=.vite,.env\nNGINX_INCLUDE_FILE=site.conf\nNGINX_CATCH_ALL=index.html\n',
    'site.conf': `types { text/x-own own; } add_header X-Kept yes;
      location /more/ { alias more/; types { text/x-inner mjs; } }
      location /.named/ { alias more/; }`,
  });
  expect(await statuses('site', ['/.vite/a', '/.named/b.own', '/.env', '/.npmrc', '/more/.d'])).toEqual([
    200, 200, 404, 404, 404,
  ]);
  const typesOf = (...paths) => Promise.all(paths.map((path) => header('site', path, 'content-type')));
  expect(await typesOf('/a.own', '/a.css', '/a.mjs', '/more/a.mjs', '/more/b.own')).toEqual([
    'text/x-own',
    'text/css',
    'text/javascript',
    'text/x-inner',
    'text/x-own',
  ]);
  expect((await server.get('site', '/route')).headers).toMatchObject({
    'cache-control': ['no-cache'],
    'x-kept': ['yes'],
  });
  // A folder without an index is a route like any other.
  expect([await server.text('site', '/a/'), await header('site', '/docs', 'location')]).toEqual([
    'index.html',
    '/docs/',
  ]);
});

test('beside a web process, nginx answers only reads of files that are there', async () => {
  await server.deploy(
    'both',
    probeApp({
      Procfile: 'web: node probe.cjs\nstatic: /:public,/up:public/docs,/one.txt:public/echo\n',
      ...Object.fromEntries(
        [
          'index.html',
          'echo',
          'docs/index.html',
          'docs/echo',
          'ü b/index.html',
          'bare/a',
          'twin.html',
          'twin/index.html',
          '.hidden',
        ].map((name) => [`public/${name}`, name]),
      ),
    }),
  );
  const bodies = (paths, args) => Promise.all(paths.map((path) => server.text('both', path, args)));
  expect(
    await bodies([
      '/',
      '/echo',
      '/docs/',
      '/up/',
      '/up/echo',
      '/one.txt',
      '/twin',
      '/bare',
      '/bare/',
      '/.hidden',
    ]),
  ).toEqual([
    ...['index.html', 'echo', 'docs/index.html', 'docs/index.html', 'docs/echo', 'echo', 'twin.html'],
    ...['one', 'one', 'one'],
  ]);
  expect(await header('both', '/docs?a=1', 'location')).toBe('/docs/?a=1');
  expect(await header('both', '/%C3%BC%20b', 'location')).toBe('/%C3%BC%20b/');
  expect(await statuses('both', ['/up', '/up/absent', '/up/.x'])).toEqual([301, 404, 404]);

  const written = ['/', '/docs', '/docs/', '/up', '/up/absent', '/one.txt'];
  for (const method of ['POST', 'DELETE'])
    expect(await bodies(written, ['-X', method])).toEqual(written.map(() => 'one'));
  for (const path of ['/echo', '/up/echo'])
    expect(JSON.parse(await server.text('both', path, ['-d', 'body']))).toMatchObject({
      url: path,
      bytes: 4,
    });
});

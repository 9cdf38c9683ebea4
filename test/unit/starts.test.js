import { expect, test } from 'vitest';
import { readAppFiles } from '../../src/deploy/build/source/app-files.ts';
import { chooseHowToBuild } from '../../src/deploy/build/source/how-to-build.ts';
import { planPush } from '../../src/deploy/build/source/push-plan.ts';
import { provideExtras } from '../../src/deploy/interfaces/extras.ts';
import { resolveEnvironment } from '../../src/env/expand.ts';
import { readSettings } from '../../src/env/settings.ts';
import { EXTRAS } from '../../src/wiring.ts';
import { treeOf } from '../support/trees.js';

provideExtras(EXTRAS);
const silence = () => {};

async function planOf(files, past = {}) {
  const read = {
    ...(await readAppFiles(
      treeOf(files),
      (entries) => readSettings(resolveEnvironment(entries, {}, {}, silence)),
      silence,
    )),
    isOldApp: past.isOldApp,
  };
  const source = { ...read, ...(await chooseHowToBuild(read, past)) };
  const around = { app: { name: 'a', host: {} }, addons: [], scale: {}, variables: {}, environment: {} };
  return planPush(source, around, { warn: silence, note: silence });
}

/** What builds the app, and what serves it. */
async function startOf(...args) {
  const { runtimes, containers, processes, static: sites } = await planOf(...args);
  const [{ shown, why } = {}] = processes;
  return `${containers?.kind ?? runtimes.map(({ name }) => name)}: ${shown ?? why ?? (sites.length > 0 ? 'site' : '')}`;
}

const PIP = { 'requirements.txt': '' };
const FLASK = 'from flask import Flask\napp = Flask(__name__)\n';
const MAIN_GO = 'package main\n\nfunc main() {}\n';
const DATABASE = {
  'compose.yaml':
    'services:\n  db: {image: postgres, ports: ["${P:-5432}:5432"]}\n  ui: {image: adminer, ports: [8080]}\n',
};
const DENO_TASK = 'DENO_SERVE_ADDRESS="tcp:$BIND_ADDRESS:$PORT" exec deno task start';
const crate = (name) => `[package]\nname = "${name}"\n`;

test.each([
  [{ ...PIP, 'app.py': FLASK }, 'python: gunicorn app:app'],
  [{ 'main.py': 'api: FastAPI = fastapi.FastAPI()\n' }, 'python: uvicorn main:api'],
  [{ ...PIP, 'app/main.py': 'app = FastAPI()\n', 'app/__init__.py': '' }, 'python: uvicorn app.main:app'],
  [{ ...PIP, 'src/shop/main.py': 'app = FastAPI()\n' }, 'python: uvicorn shop.main:app'],
  [
    {
      ...PIP,
      'shop/__init__.py': 'import flask\ndef create_app(config=None):\n    app = flask.Flask("a")\n',
    },
    'python: gunicorn shop:create_app()',
  ],
  [
    { ...PIP, 'app.py': FLASK, 'wsgi.py': 'from app import app as application\n' },
    'python: gunicorn wsgi:application',
  ],
  [{ ...PIP, 'asgi.py': 'async def app(scope, receive, send): pass\n' }, 'python: uvicorn asgi:app'],
  [
    { ...PIP, 'manage.py': '', 'site/settings/base.py': "WSGI_APPLICATION = 'site.wsgi.application'\n" },
    'python: gunicorn site.wsgi:application',
  ],
  [
    {
      ...PIP,
      'manage.py': '',
      'a/settings.py': 'WSGI_APPLICATION = "a.wsgi.b"\nASGI_APPLICATION = "a.asgi.b"\n',
    },
    'python: uvicorn a.asgi:b',
  ],
  [{ ...PIP, 'web/manage.py': '', 'web/a/wsgi.py': 'import django' }, 'python: gunicorn a.wsgi:application'],
  [{ ...PIP, 'main.py': '' }, 'python: exec python3 main.py'],
  [{ ...PIP, 'app.py': FLASK, Procfile: 'release: true\n' }, 'python: gunicorn app:app'],
  [{ ...PIP, 'app.py': FLASK, 'start.sh': '' }, 'python: exec bash start.sh'],
  [
    { 'package.json': '{}', 'package-lock.json': '{}', 'pyproject.toml': '', 'app.py': FLASK },
    'python: gunicorn app:app',
  ],
  [{ 'package.json': '{"main": "./lib/go"}', 'lib/go.js': '', 'index.js': '' }, 'node: exec node lib/go.js'],
  [{ 'package.json': '{"main": "gone.js"}', 'src/app.mjs': '' }, 'node: exec node src/app.mjs'],
  [{ 'package.json': '{}', 'bun.lock': '', 'index.ts': '' }, 'bun: exec bun index.ts'],
  [{ 'go.mod': 'module a/shop/v2\n', 'server.go': MAIN_GO }, 'go: exec bin/shop'],
  [
    {
      'go.mod': 'module a\n',
      'cmd/b/x.go': MAIN_GO,
      'gen/x.go': `//go:build ignore\n${MAIN_GO}`,
      'c/go.mod': '',
      'c/x.go': MAIN_GO,
    },
    'go: exec bin/b',
  ],
  [
    { 'go.work': 'use (\n\t./api // why\n)\n', 'api/go.mod': 'module x/service\n', 'api/a.go': MAIN_GO },
    'go: exec bin/service',
  ],
  [
    {
      'Cargo.toml': '[workspace]\nmembers = ["c/*"]\n',
      'c/a/Cargo.toml': crate('a'),
      'c/a/src/main.rs': '',
      'c/b/Cargo.toml': crate('b'),
    },
    'rust: exec target/release/a',
  ],
  [
    { 'Cargo.toml': `${crate('a')}default-run = "c"\n`, 'src/bin/b.rs': '', 'src/bin/c.rs': '' },
    'rust: exec target/release/c',
  ],
  [{ 'deno.json': '{}', 'package.json': '{"scripts": {"start": "deno run a.ts"}}' }, `deno: ${DENO_TASK}`],
  [
    { 'deno.json': '{"tasks": {"start": "a"}}', 'index.html': '', ENV: 'PAAS_RUNTIME=deno' },
    `deno: ${DENO_TASK}`,
  ],
  [
    { 'index.php': '', 'package.json': '{"scripts": {"build": "a"}}', ENV: 'PAAS_RUNTIME=php,node' },
    'php,node: php-fpm',
  ],
  [{ 'project.clj': '' }, 'clojure: the only jar or program that the build makes'],
  [
    { 'main.ts': 'Deno.serve(() => 1)' },
    'deno: DENO_SERVE_ADDRESS="tcp:$BIND_ADDRESS:$PORT" exec deno run --allow-all main.ts',
  ],
  [{ ...PIP, 'app.py': FLASK, ...DATABASE }, 'python: gunicorn app:app'],
])('%j starts as %s', async (files, start) => expect(await startOf(files)).toBe(start));

test.each([
  [{ ...PIP, 'app.py': FLASK, Dockerfile: 'FROM a\n' }, "dockerfile: the image's command"],
  [{ 'start.sh': '', 'deno.json': '{}', Dockerfile: 'FROM a\n' }, "dockerfile: the image's command"],
  [
    { ...PIP, 'app.py': FLASK, 'compose.yaml': 'services:\n  a: {image: python, volumes: [".:/code"]}\n' },
    'compose: ',
  ],
  [
    {
      'package.json': '{}',
      'index.js': '',
      'compose.yaml': 'services:\n  a: {image: ghost, ports: [2368]}\n',
    },
    'compose: ',
  ],
  [DATABASE, 'compose: '],
  [{ ...PIP, 'app.py': FLASK, 'index.html': '' }, 'python: site'],
  [{ 'package.json': '{"scripts": {"start": "a"}}', 'deno.json': '{}', 'start.sh': '' }, 'node: npm start'],
  [{ 'main.py': '', Procfile: 'web: python3 main.py\n' }, ': python3 main.py'],
  [{ ...PIP, 'app.py': FLASK, Procfile: 'worker: a\n' }, 'python: a'],
])('%j deploys as it always has', async (files, start) => expect(await startOf(files)).toBe(start));

test('an app that runs stays as it is built', async () => {
  const guessed = { ...PIP, 'app.py': FLASK, Dockerfile: 'FROM a\n' };
  for (const past of [{ live: {} }, { restoredAt: 'then', branch: 'main' }])
    expect(await startOf(guessed, past)).toBe('python: gunicorn app:app');
  const mix = { 'mix.exs': '', Procfile: 'web: mix phx.server\n' };
  expect([await startOf(mix), await startOf(mix, { isOldApp: true })]).toEqual([
    'elixir: mix phx.server',
    ': mix phx.server',
  ]);
});

test.each([
  [{ ...PIP, 'app.py': FLASK, 'main.py': 'app = FastAPI()' }, /wsgi: app:app\n {2}web: uvicorn .* main:app/],
  [{ 'go.mod': 'module a\n', 'cmd/b/x.go': MAIN_GO, 'cmd/c/x.go': MAIN_GO }, 'web: bin/b\n  web: bin/c'],
  [{ 'bot.py': '' }, 'worker: python3 bot.py'],
  [{ ...PIP, ...DATABASE }, /wsgi: MODULE:APP[^]*PAAS_RUNTIME=compose/],
  [{ 'docker/prod.Dockerfile': '' }, 'PAAS_DOCKERFILE=docker/prod.Dockerfile'],
  [{ 'backend/package.json': '' }, 'PAAS_APP_DIR=backend'],
  [{ 'gleam.toml': '' }, 'no runtime for Gleam. Add a Dockerfile'],
])('%j is refused with %s', async (files, hint) => {
  expect((await planOf(files).catch((error) => error)).hint).toMatch(hint);
});

test.each([
  [{ 'heroku.yml': '', '.do/app.yaml': '', 'docs/fly.toml': '' }, ['heroku.yml', '.do/app.yaml']],
  [{ 'app.json': '{"expo": {"scripts": {}}}' }, []],
  [{ 'mise.toml': '[tools\n', 'rust-toolchain.toml': '[toolchain\n' }, ['mise.toml', 'rust-toolchain.toml']],
  [{ '.tool-versions': 'nodejs 22\n', 'package.json': '{}' }, []],
  [{ '.tool-versions': 'nodejs 22\nzig 1\n', 'package.json': '{}' }, ['.tool-versions']],
  [{ 'admin/.htaccess': 'Require all denied\n' }, ['admin/.htaccess']],
  [{ ...PIP }, ['index.html']],
  [{ 'package.json': '{}', 'mise.toml': 'tools.node = "latest"' }, ['mise.toml']],
  [{ 'package.json': '{}', '.nvmrc': 'lts/*' }, ['.nvmrc']],
  [
    { '.profile.d/a.sh': 'A=1\r\n', '.profile.d/b.sh': 'B=/app/b', '.profile.d/c.sh': 'C=$HOME/app' },
    ['.profile.d/a.sh', '.profile.d/b.sh'],
  ],
  [
    { ENV: 'PAAS_APP_DIR=a', 'a/index.html': '', 'a/fly.toml': '', Aptfile: '', 'render.yaml': '' },
    ['a/fly.toml', 'Aptfile', 'render.yaml'],
  ],
])('beside a site, %j names %j', async (files, named) => {
  const { passedOver } = await planOf({ 'index.html': '', ...files });
  expect(passedOver.map((text) => text.split(' ')[0])).toEqual(named);
});

test('the runtimes that the push suggests build the assets first', async () => {
  const { passedOver } = await planOf({ 'a.csproj': '', 'package.json': '{"scripts": {"build": "a"}}' });
  expect(passedOver).toEqual([expect.stringMatching(/PAAS_RUNTIME=node,dotnet$/)]);
});

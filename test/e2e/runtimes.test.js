import { join } from 'node:path';
import { expect, test } from 'vitest';
import { npmTarball, OFFLINE_NPM, OFFLINE_PIP, offlineExample, wheel } from '../support/packages.js';
import { PROJECT, succeeded } from '../support/shell.js';
import { expectFailure, useServer } from '../support/suite.js';

const server = useServer();
const example = (name) => join(PROJECT, 'examples', name);

test('the Node example installs Express from its lock file', async () => {
  const { output } = await succeeded((await offlineExample(server, 'node', 'node')).push());
  expect(output).toContain('npm ci');
  expect(await server.text('node')).toBe('Hello from web.1\n');
});

test('Node builds, falls back to npm start, and reuses unchanged dependencies', async () => {
  const manifest = (scripts) =>
    JSON.stringify({
      dependencies: { word: 'file:word.tgz' },
      scripts: { start: 'node app.js', ...scripts },
    });
  const app = (suffix) =>
    `require('http').createServer((_, r) => r.end(require('word') + '${suffix}')).listen(process.env.PORT)`;
  const repo = await server.deploy('reuse', {
    ENV: OFFLINE_NPM,
    'package.json': manifest({}),
    'word.tgz': await npmTarball('word', 'module.exports = "plain"'),
    'app.js': app('1'),
  });
  expect(await server.text('reuse')).toBe('plain1');

  const { output } = await repo.change({ 'app.js': app('2') });
  expect(output).toContain('Dependencies are unchanged');
  expect(output).not.toContain('npm install');
  expect(await server.text('reuse')).toBe('plain2');
  await server.paas('run reuse test -d node_modules -a ! -L node_modules');

  await repo.change({ 'word.tgz': await npmTarball('word', 'module.exports = "newer"') });
  expect(await server.text('reuse')).toBe('newer2');

  // A build that writes into node_modules must reach neither the cache nor an older release.
  await repo.change({
    'package.json': manifest({ build: `echo "; module.exports += '+'" >>node_modules/word/index.js` }),
  });
  await repo.change({ 'app.js': app('3') });
  expect(await server.text('reuse')).toBe('newer+3');
  await server.paas('rollback reuse');
  expect(await server.text('reuse')).toBe('newer+2');
  expect(await server.paas('deploy reuse --no-cache')).toContain('npm install');
});

test('the Python example runs under gunicorn, in a venv that is reused', async () => {
  const files = {
    ENV: OFFLINE_PIP,
    'requirements.txt': 'word\n',
    ...(await wheel('word', 'WORD = "wheel"')),
  };
  const repo = await server.deploy('python', example('python'), files);
  expect(await server.text('python')).toBe('Hello from Python in python\n');
  expect(await server.paas(`run python python -c 'import word; print(word.WORD)'`)).toBe('wheel\n');
  await repo.commit();
  expect((await succeeded(repo.push())).output).toContain('Dependencies are unchanged');
  expect(await server.json('ps:scale python wsgi=2')).toEqual({ web: 2 });
});

test('the static example is served by nginx alone', async () => {
  await server.deploy('static', example('static'));
  expect(await server.text('static')).toContain('Hello from a static site');
  expect((await server.get('static', '/style.css')).headers['content-type']).toEqual(['text/css']);
  expect((await server.get('static', '/absent')).status).toBe(404);
  expect(await server.json('ps static')).toEqual([]);
});

test('index.html alone is a site, which keeps its ENV to itself', async () => {
  await server.deploy('bare', {
    'index.html': 'home',
    'sub/index.html': 'sub',
    ENV: 'SECRET=1\n',
    '.gitattributes': 'sub export-ignore\n',
  });
  expect(await server.text('bare')).toBe('home');
  expect(await server.text('bare', '/sub/')).toBe('sub');
  expect((await server.get('bare', '/ENV')).status).toBe(404);
});

test('a missing toolchain fails the push and names the package', async () => {
  const repo = await server.repo('missing', {
    Procfile: 'web: app\n',
    'go.mod': 'module app\n',
    ENV: 'PATH=/nowhere\n',
  });
  await expectFailure(repo.push(), 'needs go', 'apt-get install golang-go');
  await expectFailure(
    repo.tryChange({ ENV: 'PAAS_RUNTIME=python\nPYTHON_VERSION=3.99\n' }),
    'PYTHON_VERSION asks for Python 3.99',
  );
  await expectFailure(repo.tryChange({ ENV: 'PAAS_RUNTIME=pyton\n' }), 'Did you mean python?');
});

test('PAAS_RUNTIME builds assets with Node for a pyproject app, and uWSGI settings reach gunicorn', async () => {
  await server.deploy('mixed', {
    ENV: `PAAS_RUNTIME=node,python\nUWSGI_PROCESSES=3\nPAAS_UNDERSCORE_HEADERS=1\n${OFFLINE_PIP}`,
    Procfile: 'wsgi: site_app:application\n',
    'package.json': JSON.stringify({ scripts: { build: 'printf asset >asset.txt', start: 'exit 1' } }),
    'pyproject.toml':
      '[project]\nname = "site"\nversion = "1"\ndependencies = ["word"]\n[project.scripts]\ngreet = "site_app:greet"\n',
    'src/site_app.py': `import word
def greet(): print(word.WORD)
def application(environ, respond):
    respond("200 OK", [])
    return [open("asset.txt", "rb").read(), environ.get("HTTP_API_KEY", "").encode()]
`,
    ...(await wheel('word', 'WORD = "wheel"')),
  });
  expect(await server.text('mixed')).toBe('asset');
  const long = 'x'.repeat(9000);
  expect(await server.text('mixed', `/?${long}`, ['-H', `api_key: ${long}`])).toBe(`asset${long}`);
  expect(await server.paas('run mixed greet')).toBe('wheel\n');
  const [{ pid }] = await server.json('ps mixed');
  await expect.poll(() => server.sh(`pgrep -c -P ${pid}`), { timeout: 30_000 }).toBe('3');
});

test("a Python that the server lacks gives way to the server's, unless requires-python rules that out", async () => {
  const project = (required) => `[project]\nname = "app"\nversion = "1"\nrequires-python = "${required}"\n`;
  const repo = await server.deploy('lacking', example('python'), {
    ENV: OFFLINE_PIP,
    'runtime.txt': 'python-3.99.1\n',
    'pyproject.toml': project('~=3.8'),
  });
  expect(repo.output).toMatch(/warning: runtime.txt asks for Python 3.99.*PYTHON_VERSION/);
  await expectFailure(
    repo.tryChange({ 'pyproject.toml': project('>=3.99') }),
    'requires-python (>=3.99) rules out',
  );
});

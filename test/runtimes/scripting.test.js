import { expect, onTestFinished, test } from 'vitest';
import { OFFLINE_PIP, wheel } from '../support/packages.js';
import { run, until } from '../support/shell.js';
import { expectFailure, fallAsleep, tidied, useServer } from '../support/suite.js';
import { TOOLCHAIN_PACKAGES } from '../support/toolchains.js';
import { deployTwice, expectCacheToEqualFresh, generate, UNCHANGED, unpackUv } from './support.js';

const server = useServer({ packages: TOOLCHAIN_PACKAGES });
const WHEEL = 'wheels/word-1.0-py3-none-any.whl';
const pythonApp = async (files) => ({
  ENV: OFFLINE_PIP,
  Procfile: 'wsgi: app:app\n',
  'app.py': 'import word\ndef app(environ, respond):\n    respond("200 OK", [])\n    return [word.WORD]\n',
  ...(await wheel('word', 'WORD = b"hello"')),
  ...files,
});

test('Poetry', async () => {
  const pyproject = `[tool.poetry]\nname = "app"\nversion = "1"\ndescription = ""\nauthors = []\n[tool.poetry.dependencies]\npython = "^3.9"\nword = { path = "${WHEEL}" }\n`;
  const files = await pythonApp({ 'pyproject.toml': pyproject, '.python-version': '3.11.4\n' });
  const lock = await generate(server, files, 'poetry lock', ['poetry.lock']);
  expect(await deployTwice(server, 'poetry', { ...files, ...lock }, 'hello')).toContain(UNCHANGED);
});

test('uv is installed as the refusal says, and then supplies a Python that the server lacks', async () => {
  const pyproject = `[project]\nname = "app"\nversion = "1"\nrequires-python = ">=3.9"\ndependencies = ["word"]\n[tool.uv.sources]\nword = { path = "${WHEEL}" }\n`;
  const files = await pythonApp({ 'pyproject.toml': pyproject });
  const refusal = await expectFailure(
    (await server.repo('no-uv', { ...files, 'uv.lock': '' })).push(),
    'needs uv',
  );
  await unpackUv(server);
  const scripts = `mkdir -p uv-1.0.data/scripts && cp ${server.machine.disk}/root/uv uv-1.0.data/scripts`;
  const hint = /run: (.*)/.exec(refusal)[1].trim();
  await generate(
    server,
    await wheel('uv', '', scripts),
    `export PIP_NO_INDEX=1 PIP_FIND_LINKS=wheels; ${hint}`,
    [],
  );
  expect(await server.sh('paas --version')).toMatch(/^\d/);

  const lock = await generate(server, files, 'uv lock --offline', ['uv.lock']);
  expect(
    await deployTwice(server, 'uv', { ...files, ...lock, '.python-version': '3.99\n' }, 'hello'),
  ).toContain(UNCHANGED);
  expect(await server.paas(`run uv uv run python -c 'import word; print(word.WORD)'`)).toBe("b'hello'\n");

  // uv supplies a Python that the server lacks.
  // Debian's own, packed as uv's downloads are, and then hidden.
  const release = {
    name: 'cpython',
    arch: { family: 'x86_64', variant: null },
    os: 'linux',
    libc: 'gnu',
    major: 3,
    minor: 11,
    patch: 2,
    prerelease: '',
    url: 'file:///srv/python.tar.gz',
    sha256: null,
    variant: null,
  };
  await server.sh(`mkdir -p /srv/python/bin /srv/python/lib && cd /srv && cp /usr/bin/python3.11 python/bin &&
    ln -s python3.11 python/bin/python3 && ln -s python3.11 python/bin/python && cp -rL /usr/lib/python3.11 python/lib && tar -czf python.tar.gz python &&
    echo '${JSON.stringify({ 'cpython-3.11.2-linux-x86_64-gnu': release })}' >downloads.json`);
  const lacking = await pythonApp({
    ENV: `${OFFLINE_PIP}UV_PYTHON_DOWNLOADS_JSON_URL=/srv/downloads.json\n`,
    'requirements.txt': 'word\n',
    '.python-version': '3.11\n',
  });
  await server.sh('mv /usr/bin/python3.11 /usr/bin/hidden-python');
  onTestFinished(() => server.sh('mv /usr/bin/hidden-python /usr/bin/python3.11'));
  const output = await deployTwice(server, 'supplied', lacking, 'hello');
  expect(output).toContain(UNCHANGED);
  expect(output).not.toMatch(/warning|Fetching/);
  expect(await server.paas(`run supplied python -c 'import sys; print(sys.base_prefix)'`)).toContain(
    '/dependencies/tool-',
  );
}, 800_000);

test('a cached venv equals a fresh one', async () => {
  const local = (value) => `WORD = ${value}`;
  await expectCacheToEqualFresh(server, 'venv', {
    files: {
      ENV: `${OFFLINE_PIP}PAAS_APP_DIR=app\nPIP_FIND_LINKS=../wheels\n`,
      'app/Procfile': 'static: .\n',
      'app/requirements.txt': '-r ../base.txt\n',
      'base.txt': 'word\n',
      ...(await wheel('word', local(1))),
      ...(await wheel('other', local(1))),
    },
    changes: [{ 'base.txt': 'word\nother\n' }, await wheel('word', local(2)), 'PIP_NO_COMPILE=0'],
    shows: `python -c 'import word; print(word.WORD)'`,
    reuses: true,
  });
  await expectCacheToEqualFresh(server, 'venv-local', {
    files: {
      ENV: 'PIP_NO_INDEX=1\nPIP_FIND_LINKS=/usr/share/python-wheels\n',
      'requirements.txt': 'libs/word\n',
      'libs/word/pyproject.toml': '[project]\nname = "word"\nversion = "1"\n',
      'libs/word/word.py': local(1),
    },
    changes: [{ 'libs/word/word.py': local(2) }],
    shows: `python -c 'import word; print(word.WORD)'`,
  });
});

test('Pipenv', async () => {
  const files = await pythonApp({ Pipfile: `[packages]\nword = { path = "./${WHEEL}" }\n` });
  const lock = await generate(server, files, 'PIP_NO_INDEX=1 pipenv lock', ['Pipfile.lock']);
  expect(await deployTwice(server, 'pipenv', { ...files, ...lock }, 'hello')).toContain(UNCHANGED);
});

test('Ruby with Bundler and rwsgi', async () => {
  const gem = {
    'word.gemspec':
      "Gem::Specification.new('word', '1.0') { |s| s.summary = 'x'; s.authors = ['x']; s.files = ['lib/word.rb'] }",
    'lib/word.rb': 'WORD = "hello"',
  };
  const Gemfile = "source 'https://rubygems.org'\ngem 'word'\n";
  const script =
    'mkdir -p vendor/cache && gem build -o vendor/cache/word-1.0.gem word.gemspec && BUNDLE_PATH=gems bundle install --local';
  const made = await generate(server, { ...gem, Gemfile }, script, [
    'Gemfile.lock',
    'vendor/cache/word-1.0.gem',
  ]);
  const files = {
    ...made,
    Gemfile,
    Procfile: 'rwsgi: config.ru\n',
    'config.ru': "require 'word'\nrun ->(env) { [200, {}, [WORD]] }\n",
  };
  expect(await deployTwice(server, 'ruby', files, 'hello')).toContain(UNCHANGED);
  expect(await server.paas(`run ruby bundle exec ruby -e 'require "word"; puts WORD'`)).toBe('hello\n');

  const fromMac = {
    ...{ ...gem, Gemfile: 'gemspec\n', Procfile: 'rwsgi: config.ru\n' },
    'Gemfile.lock':
      'PATH\n  remote: .\n  specs:\n    word (1.0)\n\nPLATFORMS\n  arm64-darwin-23\n\nDEPENDENCIES\n  word!\n',
    'config.ru': "run ->(env) { [200, {}, [`bundle exec ruby -e 'require %q(word); print WORD'`]] }\n",
  };
  const output = await deployTwice(server, 'mac', fromMac, 'hello');
  expect(output).toMatch(/bundle lock --add-platform x86_64-linux[^]*Dependencies are unchanged/);

  // The Gemfile stays the same, and wants another gem.
  await expectCacheToEqualFresh(server, 'gems', {
    files: {
      'vendor/cache/word-1.0.gem': made['vendor/cache/word-1.0.gem'],
      Gemfile: "eval_gemfile 'more.rb'\n",
      'more.rb': '',
    },
    changes: [{ 'more.rb': "gem 'word'\n" }],
    shows: 'bundle list',
    reuses: true,
  });
});

test('PHP with Composer, behind php-fpm', async () => {
  const composer = {
    repositories: [{ type: 'path', url: 'word', options: { symlink: false } }, { 'packagist.org': false }],
    require: { 'test/word': '*' },
  };
  const files = {
    Procfile: 'php: www\n',
    ENV: 'SUFFIX=!\n',
    'composer.json': JSON.stringify(composer),
    'word/composer.json': JSON.stringify({
      name: 'test/word',
      version: '1.0',
      autoload: { files: ['word.php'] },
    }),
    'word/word.php': '<?php const WORD = "hello";',
    'www/index.php':
      '<?php require "../vendor/autoload.php"; error_log("from php"); echo WORD, getenv("SUFFIX"), $_SERVER["REQUEST_URI"];',
    'www/style.css': 'css',
  };
  const output = await deployTwice(server, 'php', files, 'hello!/');
  expect(output).toContain(UNCHANGED);
  expect(output).not.toContain('Installing test/word');
  expect([await server.text('php', '/pretty?a=1'), await server.text('php', '/style.css')]).toEqual([
    'hello!/pretty?a=1',
    'css',
  ]);
  await expect.poll(() => server.paas('logs php --no-follow'), { timeout: 20_000 }).toContain('from php');
  await server.paas('stop php');
  await tidied(server, 'php');
  await expectFailure(server.shell('pgrep -u paas_php'));

  const scripts = { 'post-install-cmd': 'cat www/style.css >>vendor/seen' };
  await expectCacheToEqualFresh(server, 'vendor', {
    files: { ...files, Procfile: 'static: www\n' },
    changes: [
      { 'word/word.php': '<?php const WORD = "newer";' },
      { 'composer.json': JSON.stringify({ ...composer, scripts }) },
      { 'www/style.css': 'other' },
    ],
    shows: `php -r 'require "vendor/autoload.php"; echo WORD;'`,
  });
});

test("PHP with Heroku's Procfile keeps ENV private", async () => {
  await server.deploy('heroku-php', {
    Procfile: 'web: heroku-php-apache2\n',
    'index.php': '<?= 1 + 1;',
    ENV: 'SECRET=1\n',
  });
  expect([await server.text('heroku-php'), (await server.get('heroku-php', '/ENV')).status]).toEqual([
    '2',
    404,
  ]);
});

test('php-fpm and gunicorn sleep and wake', async () => {
  await server.deploy('fpm', { Procfile: 'web: heroku-php-apache2\n', 'index.php': '<?= 1 + 1;' });
  await server.deploy('gunicorn', await pythonApp({ 'requirements.txt': 'word\n' }));
  for (const [app, page] of Object.entries({ fpm: '2', gunicorn: 'hello' })) {
    await server.paas(`config:set ${app} UWSGI_IDLE=1`);
    await fallAsleep(server, app);
    await until(async () => (await server.shell(`pgrep -u paas_${app}`)).status === 1);
    expect(await server.text(app)).toBe(page);
  }
});

test('PHP keeps to the limits of every other app', async () => {
  await server.deploy('limits', {
    'index.php':
      '<?= ini_get("memory_limit"), " ", ini_get("upload_max_filesize"), " ", $_SERVER["SERVER_PORT"];',
    '.user.ini': 'memory_limit = 300M\n',
    'sub/index.php': '<?= ini_get("memory_limit");',
    'upload.php': '<?= $_FILES["file"]["size"] ?? strlen(file_get_contents("php://input"));',
    'headers.php':
      '<?php for ($i = 0; $i < 12; $i++) setcookie("c$i", str_repeat("x", 1000)); echo strlen($_SERVER["HTTP_COOKIE"]);',
    'slow.php': '<?php sleep(63); echo "late";',
    'session.php':
      '<?php session_id("a"); session_start(); echo $_SESSION["count"] = ($_SESSION["count"] ?? 0) + 1;',
    'a.mjs': '',
  });
  const slow = server.text('limits', '/slow.php');
  const send = async (args, size) =>
    (await run(server.curlCommand('limits', '/upload.php', args), { input: 'x'.repeat(size) })).stdout;
  expect([await server.text('limits'), await server.text('limits', '/sub/')]).toEqual([
    '300M 104857600 80',
    '300M',
  ]);
  expect(await send(['-F', 'file=@-;filename=a'], 30_000_000)).toBe('30000000');
  expect(await send(['-X', 'POST', '-T', '-'], 3_000_000)).toBe('3000000');
  expect(await server.text('limits', '/headers.php', ['-H', `Cookie: a=${'x'.repeat(7000)}`])).toBe('7002');
  expect((await server.get('limits', '/a.mjs')).headers['content-type']).toEqual(['text/javascript']);
  for (const path of ['/.user.ini', '/.paas/php-server'])
    expect((await server.get('limits', path)).status).toBe(404);

  // What the cleaning of /tmp does after ten days.
  await server.sh('find /tmp/systemd-private-*limits*/tmp -mindepth 1 -delete');
  expect(await server.text('limits', '/session.php')).toBe('1');
  expect(await slow).toBe('late');

  await server.paas('config:set limits PAAS_MAX_BODY_SIZE=1.5MiB PAAS_REQUEST_TIMEOUT=2');
  expect([await server.text('limits'), await server.text('limits', '/session.php')]).toEqual([
    '300M 1572864 80',
    '2',
  ]);
  expect((await server.get('limits', '/slow.php')).status).toBe(504);
});

test('Flask and FastAPI need no Procfile', async () => {
  const apps = {
    flask:
      'from flask import Flask\ndef create_app():\n    app = Flask("a")\n    app.get("/")(lambda: "1")\n    return app\n',
    fastapi: 'from fastapi import FastAPI\napi = FastAPI()\napi.get("/")(lambda: 1)\n',
  };
  for (const [name, source] of Object.entries(apps)) {
    // With no package index in reach, the server comes from Debian, and the framework with it.
    await server.deploy(name, { ENV: OFFLINE_PIP, 'requirements.txt': '', 'src/shop/app.py': source });
    expect(await server.text(name)).toBe('1');
  }
});

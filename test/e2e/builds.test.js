import { expect, test } from 'vitest';
import { npmTarball, OFFLINE_NPM } from '../support/packages.js';
import { must, succeeded } from '../support/shell.js';
import { expectFailure, probeApp, useServer } from '../support/suite.js';

const server = useServer();
const json = JSON.stringify;
const SITE = { ENV: OFFLINE_NPM, Procfile: 'static: public\n', 'public/a': '' };

test("a workspace's prepare and a dependency's postinstall see the code of each push", async () => {
  const repo = await server.deploy('scripts', {
    ...SITE,
    'package.json': json({
      workspaces: ['packages/*'],
      scripts: { '//': ['a comment'], build: 'cp packages/a/made public/made' },
    }),
    'packages/a/package.json': json({ name: 'a', scripts: { prepare: 'cp source made' } }),
    'packages/a/source': 'one',
  });
  const { output } = await repo.change({ 'packages/a/source': 'two' });
  expect(output).toContain('because packages/a/package.json has a prepare script');
  expect(await server.text('scripts', '/made')).toBe('two');

  await repo.change({
    'package.json': json({
      dependencies: { client: 'file:client.tgz' },
      scripts: { build: 'cp node_modules/client/made public/made' },
    }),
    'client.tgz': await npmTarball('client', '', { scripts: { postinstall: 'cp "$INIT_CWD/schema" made' } }),
    schema: 'three',
  });
  await repo.change({ schema: 'four' });
  expect(await server.text('scripts', '/made')).toBe('four');
});

test('PAAS_APP_DIR in a workspace installs at its top, and builds what the app needs', async () => {
  const repo = await server.deploy('member', {
    ENV: `${OFFLINE_NPM}PAAS_APP_DIR=apps/web\n`,
    'package.json': json({ workspaces: ['apps/*', 'packages/**'] }),
    'apps/other/package.json': json({ name: 'other', scripts: { build: 'exit 1' } }),
    'apps/web/package.json': json({
      name: 'web',
      dependencies: { word: '*' },
      scripts: { build: `mkdir dist && node -p "require('word')" >dist/index.html` },
    }),
    'packages/lib/word/package.json': json({
      name: 'word',
      version: '1.0.0',
      scripts: { build: 'cp source index.js' },
    }),
    'packages/lib/word/source': 'module.exports = 1',
  });
  const { output } = await repo.change({ 'packages/lib/word/source': 'module.exports = 2' });
  expect(output).toContain('Dependencies are unchanged');
  expect(await server.text('member')).toBe('2\n');
});

test('the build and release can ask git, and no .git is left to serve', async () => {
  const ask =
    'git rev-parse HEAD && git branch --show-current && git describe --dirty && git log -1 --format=%s && git status -suno';
  const repo = await server.repo('asks', {
    ...SITE,
    Procfile: 'static: public\nrelease: git rev-parse HEAD >public/released\n',
    'package.json': json({ scripts: { build: `(${ask}) >public/built` } }),
  });
  await repo.commit({ more: '' });
  await succeeded(repo.git(['tag', '-m', 'First', 'v1']));
  await succeeded(repo.push('--follow-tags', 'main'));
  expect(await server.text('asks', '/built')).toBe(`${repo.head}\nmain\nv1\nChange\n`);
  expect(await server.text('asks', '/released')).toBe(`${repo.head}\n`);
  await server.paas('run asks test ! -e .git');
});

test('--no-cache empties the download caches, and puts them back if it fails', async () => {
  const preflight = 'preflight: test -z "$FAIL" && ls -A ~/.npm >public/seen';
  await server.deploy('fresh', { ...SITE, Procfile: `static: public\n${preflight} || test -z "$FAIL"\n` });
  await server.paas('run fresh mkdir -p ~/.npm/_cacache/old ~/.cache/pip/old ~/.cache/own');
  await server.paas('config:set fresh FAIL=1');
  await expectFailure(server.ssh('deploy fresh --no-cache'), 'preflight failed');
  await server.paas('run fresh test -d ~/.npm/_cacache/old');
  await server.paas('config:unset fresh FAIL');
  await server.paas('deploy fresh --no-cache');
  expect(await server.text('fresh', '/seen')).toBe('');
  expect(await server.paas('run fresh ls -A ~/.cache')).toBe('own\n');
});

test('a kill is put down to memory', async () => {
  const repo = await server.repo(
    'killed',
    probeApp({ Procfile: 'web: node probe.cjs\npreflight: kill -KILL $$\n' }),
  );
  await expectFailure(repo.push(), 'status 137', 'probably for lack of memory');
  await expectFailure(
    repo.tryChange({ Procfile: 'web: kill -KILL $$\n' }),
    'probably for lack of memory',
    'PAAS_MEMORY_MAX',
  );
});

test('a script with Windows line ends, or without its mode, is named with a fix that works', async () => {
  const repo = await server.repo(
    'windows',
    probeApp({ Procfile: 'web: ./start.sh\n', 'start.sh': '#!/bin/sh\r\nexec node probe.cjs\r\n' }),
  );
  await must(['chmod', '-x', 'start.sh'], { cwd: repo.folder });
  await repo.commit();
  const output = await expectFailure(
    repo.push(),
    'start.sh has Windows line ends',
    'start.sh is not executable',
  );
  const [mode, ends] = [/chmod \+x.*/, /printf .*/].map((pattern) => pattern.exec(output)[0].trim());
  await must(['sh', '-c', `${mode} && ${ends} && git commit -qm Fix`], {
    cwd: repo.folder,
    env: server.gitEnvironment(),
  });
  await succeeded(repo.push());
  expect(await server.text('windows')).toBe('one');
});

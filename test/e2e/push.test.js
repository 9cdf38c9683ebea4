import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratch, succeeded } from '../support/shell.js';
import { expectFailure, probeApp, QUICK_WORKERS, settledProcesses, useServer } from '../support/suite.js';

const server = useServer();

test('push, config:set and ps:scale put an app live', async () => {
  const repo = await server.deploy(
    'hello',
    probeApp({ Procfile: 'web: node probe.cjs\nworker: sleep 1000\n', ENV: QUICK_WORKERS }),
  );
  expect(
    repo.output
      .match(/^remote: .*/gm)
      .at(-1)
      .trim(),
  ).toBe(`remote: ${server.url('hello')}`);
  expect(await server.text('hello')).toBe('one');

  await server.paas('config:set hello KEY=val');
  expect(JSON.parse(await server.text('hello', '/env')).KEY).toBe('val');

  await server.paas('ps:scale hello worker=3');
  const names = (await settledProcesses(server, 'hello')).map(({ name }) => name);
  expect(names).toEqual(['web.1', 'worker.1', 'worker.2', 'worker.3']);

  await repo.change({ version: 'two' });
  expect(await server.text('hello')).toBe('two');
  expect(await server.json('ps:scale hello')).toEqual({ web: 1, worker: 3 });
});

test('every form of remote names the same app, and clone and fetch work', async () => {
  const repo = await server.repo('forms', { 'index.html': 'start' });
  const remotes = [
    `${server.target}:/forms`,
    `${server.target}:forms.git`,
    `ssh://${server.target}:${server.ports.ssh}/forms.git`,
  ];
  for (const remote of remotes) {
    await repo.commit({ 'index.html': remote });
    await succeeded(repo.git(['push', remote, 'main']));
    expect(await server.text('forms')).toBe(remote);
  }
  const clone = scratch('clone');
  await succeeded(repo.git(['clone', remotes[0], clone]));
  expect(readFileSync(join(clone, 'index.html'), 'utf8')).toBe(remotes[2]);
  await succeeded(repo.git(['fetch', 'paas']));
  expect((await repo.git(['rev-parse', 'paas/main'])).stdout.trim()).toBe(repo.head);
  await expectFailure(
    repo.git(['clone', `${server.target}:absent`, scratch('clone')]),
    'no app named absent',
  );
});

test.each(['../escape', 'Upper', 'a b', 'a/b', 'semi;colon', 'under_score', 'x'.repeat(64)])(
  'the name %s is refused',
  async (name) => {
    const before = await server.json('apps');
    await expectFailure((await server.repo(name, { 'index.html': 'x' })).push(), 'not a valid app name');
    expect(await server.json('apps')).toEqual(before);
  },
);

test('the longest name works', async () => {
  const name = `${'long-'.repeat(12)}end`;
  await server.deploy(name, probeApp());
  expect(await server.text(name)).toBe('one');
});

test('the environment is ENV overridden by config, in builds too, plus what paas provides', async () => {
  await server.paas('config:set environ B=config');
  const repo = await server.deploy(
    'environ',
    probeApp({
      ENV: 'A=file\nB=file\nC=${B}/x\n',
      Procfile:
        'web: node probe.cjs\nrelease: echo "release sees $A $B" >/dev/stderr; env | grep -c ^GIT_; true\n',
      'package.json': JSON.stringify({ scripts: { build: 'echo "build sees $A $B"' } }),
    }),
  );
  expect(repo.output).toMatch('build sees file config');
  expect(repo.output).toMatch(/release sees file config\s+remote: 0/);
  const env = JSON.parse(await server.text('environ', '/env'));
  expect(env).toMatchObject({
    A: 'file',
    B: 'config',
    C: 'config/x',
    APP: 'environ',
    PROC_TYPE: 'web',
    PAAS_COMMIT: repo.head,
  });
  expect(env.DATA_ROOT).toBe(`${server.root}/data/environ/files`);
  expect(Object.keys(env).filter((name) => /^(SSH|SUDO|GIT)_/.test(name))).toEqual([]);
});

test('NGINX_SERVER_NAME replaces the default name', async () => {
  const repo = await server.deploy(
    'named',
    probeApp({ ENV: 'NGINX_SERVER_NAME=one.example.com two.example.com\n' }),
  );
  expect(repo.output).toMatch('remote: http://one.example.com');
  expect(await server.text('two.example.com')).toBe('one');
  expect((await server.get('named')).body).not.toBe('one');
});

test('only DATA_ROOT lasts from one build to the next', async () => {
  const repo = await server.deploy('keeps', probeApp());
  await server.paas('run keeps echo kept >"$DATA_ROOT/note" && echo lost >note');
  await repo.change({ version: 'two' });
  expect(await server.paas('run keeps cat "$DATA_ROOT/note"; ls note 2>/dev/null; true')).toBe('kept\n');
});

test('a commit with nothing to run says what to add', async () => {
  await expectFailure((await server.repo('empty', { README: 'hi' })).push(), 'nothing to run', 'Procfile');
});

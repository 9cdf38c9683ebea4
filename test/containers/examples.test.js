import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { must, PROJECT, succeeded, until } from '../support/shell.js';
import { useContainerServer } from '../support/suite.js';

const server = useContainerServer();
const example = (name) => join(PROJECT, 'examples', name);
const count = async (app) => Number(/visitor (\d+)/.exec(await server.text(app))[1]);
let repo, first;

beforeAll(async () => {
  await server.deploy('hello', example('dockerfile'));
  const [, ...options] = server.sshCommand();
  writeFileSync(join(server.folder, 'ssh'), `#!/bin/sh\nexec /usr/bin/ssh ${options.join(' ')} "$@"\n`, {
    mode: 0o755,
  });
  await must(server.onNetwork([example('image/deploy.sh'), server.target]), {
    env: { PATH: `${server.folder}:${process.env.PATH}` },
  });
  repo = await server.deploy('counter', example('compose'));
  first = await count('counter');
});

test('the Dockerfile example deploys', async () => {
  expect(await server.text('hello')).toMatch(/^Hello from an image built on \w+/);
});

test('the image example deploys', async () => {
  expect(await server.text('welcome')).toBe('Welcome\n');
});

test('the Compose example counts on over a change of config, and its preview counts alone', async () => {
  await server.paas('config:set counter GREETING=Bonjour');
  expect(await server.text('counter')).toMatch(/^Bonjour/);
  await succeeded(repo.push('main:preview/next'));
  expect(await count('counter--next')).toBe(first);
  expect(await count('counter')).toBeGreaterThan(first + 1);
  await succeeded(repo.push(':preview/next'));
});

test('uninstall leaves no container, and a later setup brings the apps back with their volumes', async () => {
  const before = await count('counter');
  for (let visit = 0; visit < 5; visit++) await count('counter');
  await server.sh('paas uninstall');
  expect(
    await server.sh('pgrep -l "podman|conmon|catatonit|slirp|aardvark|redis"; grep paas_ /etc/sub?id; true'),
  ).toBe('');
  await server.sh('useradd --system squatter && useradd --system other');
  await server.setUp();
  for (const app of ['hello', 'welcome', 'counter'])
    await until(async () => (await server.get(app)).status === 200);
  expect(await count('counter')).toBeGreaterThan(before + 5);
});

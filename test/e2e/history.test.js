import { beforeAll, describe, expect, test } from 'vitest';
import { until } from '../support/shell.js';
import { expectFailure, probeApp, useServer } from '../support/suite.js';

const server = useServer();

test('releases tell what changed, and rollback goes back one at a time without a build', async () => {
  const Procfile = 'web: node probe.cjs\nrelease: echo "released $(cat version)"\n';
  const repo = await server.deploy('app', probeApp({ Procfile }));
  await expectFailure(server.ssh('rollback app'), 'no release before v1');
  await repo.change({ version: 'two' });
  await server.paas('config:set app TOKEN=hunter2');
  await expectFailure(server.ssh('config:set app CRASH=1'));

  const releases = await server.json('releases app');
  expect(releases).toMatchObject([
    { number: 4, outcome: 'failed', live: false },
    { number: 3, outcome: 'succeeded', live: true, summary: 'Set TOKEN', key: 'admin', commit: repo.head },
    { number: 2, summary: `Deploy ${repo.head.slice(0, 7)}` },
    { number: 1 },
  ]);
  expect(await server.paas('releases app')).toMatch(/v3 +\w{7} +Set TOKEN +admin +20\S+ +live/);
  expect(await server.paas('releases:log app v2')).toContain('released two');
  expect(JSON.stringify(releases) + (await server.paas('releases:log app v3'))).not.toContain('hunter2');

  const output = await server.paas('rollback app');
  expect(output).toContain('The config of v2 applies. Unset TOKEN.');
  expect(output).not.toContain('released');
  expect(await server.text('app')).toBe('two');
  await server.paas('rollback app');
  expect(await server.text('app')).toBe('one');
  await server.paas('rollback app v3');
  expect(await server.json('config app')).toEqual({ TOKEN: 'hunter2' });
  await expectFailure(server.ssh('rollback app v4'), 'never went live');
  await expectFailure(server.ssh('rollback app v99'), 'no release v99');
});

test('ten releases are kept, with only the builds and caches that they use', async () => {
  const manifest = (n) => ({
    'package.json': JSON.stringify({ version: `1.0.${n}`, dependencies: { lib: 'file:lib' } }),
  });
  const files = { 'index.html': '1', 'lib/package.json': '{"name":"lib"}', ENV: 'npm_config_offline=true\n' };
  const repo = await server.deploy('many', { ...files, ...manifest(1) });
  await repo.change(manifest(2));
  for (let n = 3; n <= 12; n++) await server.paas(`config:set many N=${n}`);
  const numbers = async () => (await server.json('releases many')).map(({ number }) => number);
  const home = `${server.root}/homes/many`;
  await until(
    async () => (await numbers()).length === 10 && (await server.sh(`ls '${home}/builds'`)) === '2\n3',
  );
  expect(await numbers()).toEqual([12, 11, 10, 9, 8, 7, 6, 5, 4, 3]);
  expect(await server.sh(`ls '${home}/dependencies' | wc -l; ls -A '${home}/builds/3'`)).toBe('1');
  await server.paas('rollback many v3');
  expect(await server.text('many')).toBe('1');
});

describe('on a running app', () => {
  beforeAll(() => server.deploy('named', probeApp()));

  test('--no-restart saves config for the next restart', async () => {
    const pid = await server.text('named', '/pid');
    await server.paas('config:set named --no-restart LATER=1');
    expect(await server.text('named', '/pid')).toBe(pid);
    await server.paas('restart named');
    expect(JSON.parse(await server.text('named', '/env')).LATER).toBe('1');
  });

  test('a rollback names the domains that it takes offline, and its command brings them back', async () => {
    await server.paas('domains:add named shop.example.com *.shop.example.com example.com/shop');
    const output = await server.paas('rollback named');
    expect(output).toContain('stops being served at shop.example.com, *.shop.example.com, example.com/shop.');
    expect(output.trim().split('\n').at(-1)).toBe(server.url('named'));
    await server.paas(/domains:add .*/.exec(output)[0]);
    expect(await server.text('a.shop.example.com')).toBe('one');
    await server.paas('config:set named A=1');
    expect(await server.paas('rollback named')).not.toContain('stops being served');
  });
});

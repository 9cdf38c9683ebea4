import { readFileSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { succeeded, until } from '../support/shell.js';
import { expectFailure, probeApp, QUICK_WORKERS, useServer } from '../support/suite.js';

const server = useServer();
const total = (samples, name) => samples.reduce((sum, sample) => sum + sample[name], 0);
const history = (app) => server.json(`metrics ${app} --since 1h`);
let repo, samples, releases;

beforeAll(async () => {
  const Procfile = 'web: node probe.cjs\nworker: while :; do seq 2000000 >/dev/null; sleep 0.1; done\n';
  repo = await server.deploy('shop', probeApp({ Procfile, ENV: `${QUICK_WORKERS}DELAY_MS=40\n` }));
  await server.deploy('site', { 'index.html': 'site' });
  await server.maintain();
  for (const status of [200, 200, 404, 500, 503]) await server.get('shop', `/cached/count?status=${status}`);
  await until(async () => (await server.maintain(), total((await history('shop')).samples, 'requests') >= 5));
  ({ samples, releases } = await history('shop'));
  await server.paas('ps:scale shop worker=0');
  await server.paas('config:set shop A=1');
});

test('the chores count each request once, and sample CPU and memory', async () => {
  expect([total(samples, 'requests'), total(samples, 'errors')]).toEqual([5, 2]);
  expect(total(samples, 'cpuPercent')).toBeGreaterThan(0);
  expect(samples.at(-1).memoryBytes).toBeGreaterThan(20e6);
  expect(samples.find(({ requests }) => requests).p50Ms).toBeGreaterThanOrEqual(39);
  expect(releases).toMatchObject([{ release: 1 }]);
  expect((await history('site')).samples.at(-1)).toMatchObject({ requests: 0, memoryBytes: 0, p95Ms: null });
});

test('the charts fit 80 columns and mark releases, also through the local client', async () => {
  const { stdout } = await succeeded(server.client(repo, ['metrics', '--since', '24h']));
  expect(stdout).toMatch(/CPU.*Memory.*Requests a minute.*5xx.*p50.*p95.*▲\nReleases +v2\n/s);
  expect(stdout.split('\n').filter((line) => line.length > 80)).toEqual([]);
  await expectFailure(server.ssh('metrics --since 1h'), 'for one app');
  await expectFailure(server.ssh('metrics shop --since soon'), '--since');
});

test("Prometheus gets the current values of the key's own apps", async () => {
  const key = await server.makeKey('scraper');
  await server.paas('keys:add scraper --app shop', { input: readFileSync(`${key}.pub`) });
  await server.get('shop');
  const text = await server.paas('metrics --prometheus', { key });
  expect(text).toMatch(/^paas_process_memory_bytes\{app="shop",process="web\.1"\} \d{8,}$/m);
  expect(text).toMatch(/^paas_app_release\{app="shop"\} 2\n.*^paas_app_requests\{app="shop"\} [1-6]$/ms);
  expect(text).not.toContain('site');
  await expectFailure(server.ssh('metrics site --since 1h', { key }), 'no access');
});

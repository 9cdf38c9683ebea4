import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseRelease, planEnvironment } from '../../src/deploy/plan/environment.ts';
import { planFormation, portUses } from '../../src/deploy/plan/formation.ts';
import { appNamed, newAppState } from '../../src/state/app.ts';
import { toHost } from '../../src/state/host.ts';
import { forAll } from '../support/properties.js';

// Nothing of this server exists, so a plan that wrote a file or claimed a port would fail.
const host = toHost('/dev/null/paas', {
  runFolder: '/dev/null/run',
  domain: 'apps.test',
  path: '/bin',
  nginx: { httpPort: 80 },
});
const app = appNamed(host, 'shop');
const PROCESSES = [
  { name: 'web', kind: 'web', command: 'serve' },
  { name: 'worker', kind: 'worker', command: 'work' },
  { name: 'report', kind: 'cron', command: 'report', schedule: '0 0 * * *' },
  { name: 'release', kind: 'task', command: 'migrate' },
];

function releaseWith(config = {}, addons = {}) {
  const build = { id: 1, commit: 'abc', appDir: '', envFile: [], variables: {}, staticPaths: [] };
  const inputs = { build: { ...build, processes: PROCESSES }, config, addons };
  const includes = { server: [], location: [] };
  return parseRelease({ number: 7, ...inputs, environment: planEnvironment(app, inputs), includes });
}

function plan(state, parsed, address = '127.0.0.1') {
  const full = { ...newAppState(), live: { release: 7, slot: 'a' }, ...state };
  const ports = Object.fromEntries(portUses(full, parsed).map((use, index) => [use, 20_000 + index]));
  return planFormation(app, full, parsed, { address, ports, cloudflareNetworks: null });
}

test('a formation follows from the state, the release and the placement', () => {
  const { instances, cron, routing } = plan({ scale: { web: 2 } }, releaseWith(), '127.0.0.9');
  expect(instances.map(({ name, port }) => [name, port])).toEqual([
    ['web.1.v7.a', 20_000],
    ['web.2.v7.a', 20_001],
    ['worker.1.v7.a', 20_002],
  ]);
  expect(cron.map(({ name }) => name)).toEqual(['report']);
  expect(routing.upstream).toEqual({ address: '127.0.0.9', a: [20_000, 20_001], b: [20_003, 20_004] });
});

test('a plan uses the settings that it is given, and parses none', () => {
  const { release, settings } = releaseWith({ PAAS_SCALE: 'worker=2' });
  const unparsable = { ...release, environment: { PAAS_SCALE: 'nonsense' } };
  expect(plan({}, { release: unparsable, settings }).instances).toHaveLength(3);
});

test('a stopped app has no processes and no cron, and answers that it is not running', () => {
  expect(plan({ stopped: true }, releaseWith())).toMatchObject({
    instances: [],
    cron: [],
    routing: { available: false },
  });
});

test('config goes before an add-on', () => {
  const { release } = releaseWith({ REDIS_URL: 'mine' }, { REDIS_URL: 'given', DATABASE_URL: 'given' });
  expect(release.environment).toMatchObject({ REDIS_URL: 'mine', DATABASE_URL: 'given' });
});

test('at any scale, the slots share a routing and no web port', () => {
  const parsed = releaseWith();
  const count = fc.integer({ min: 0, max: 64 });
  forAll(count, count, (web, worker) => {
    const [a, b] = ['a', 'b'].map((slot) =>
      plan({ scale: { web, worker }, live: { release: 7, slot } }, parsed),
    );
    const ports = new Set([...a.instances, ...b.instances].map(({ port }) => port));
    expect(ports.size).toBe(2 * web + worker);
    expect(a.routing.id).toBe(b.routing.id);
  });
});

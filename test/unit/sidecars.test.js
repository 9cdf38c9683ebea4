import { expect, test } from 'vitest';
import { planSteps } from '../../src/deploy/plan/steps.ts';
import { planDependencies } from '../../src/extras/containers/plan/services.ts';
import { reasonsToStay } from '../../src/extras/cluster/plan/staying.ts';
import { readCompose } from '../support/compose.js';

const read = (services, inputs) => readCompose(`services: { ${services} }`, {}, inputs);
const beside = (owner, more = '') => `{ image: side, network_mode: "service:${owner}", ${more} }`;
const WEB = 'web: { build: ., ports: [80] }';

const dependenciesOf = async (services) => planDependencies({}, { release: (await read(services)).release });

test.each([
  [`${WEB}, a: ${beside('web')}, b: ${beside('a')}`, '| a b |  |'],
  [`${WEB}, a: ${beside('web', 'depends_on: [db]')}, db: { image: db }`, 'db | a |  |'],
  [`${WEB}, a: ${beside('web', 'depends_on: { web: { condition: service_healthy } }')}`, '|  | a |'],
  [`${WEB}, a: ${beside('web', 'depends_on: [b]')}, b: { image: b, depends_on: [web] }`, '|  | b, a |'],
  [`${WEB}, db: { image: db }, a: ${beside('db', 'depends_on: [c]')}, c: { image: c }`, 'c, db a |  |  |'],
  [
    `${WEB}, x: { image: x }, y: { image: y }, a: ${beside('x', 'depends_on: [y]')}, b: ${beside('y', 'depends_on: [x]')}`,
    'x a y b |  |  |',
  ],
])(
  '%s starts before the web service, with it, before its check and after: %s',
  async (services, expected) => {
    const { beforeWeb, withWeb, beforeHealth, afterWeb } = (await dependenciesOf(services)).startOrder([]);
    const shown = (waves) => waves.map((wave) => wave.join(' ')).join(', ');
    expect([beforeWeb, [withWeb], beforeHealth, afterWeb].map(shown).join(' | ').trim()).toBe(expected);
  },
);

test('a sidecar is replaced with its owner, and takes along an owner of your own code but no database', async () => {
  const { mustFollow } = await dependenciesOf(
    `${WEB}, a: ${beside('web')}, b: ${beside('web')}, db: { image: db }, c: ${beside('db')}`,
  );
  const following = (replaced) =>
    ['web', 'a', 'b', 'db', 'c'].filter(
      (type) => type !== replaced && mustFollow(type, (one) => one === replaced),
    );
  expect(['web', 'a', 'db', 'c'].map(following)).toEqual([['a', 'b'], ['web', 'b'], ['c'], []]);
});

test.each([
  [{}, ['start web.v2 a.v2', 'await-usable a.v2']],
  [{ a: { stopsFirst: true } }, ['stop a.v1', 'start web.v2 a.v2', 'await-usable a.v2']],
  [{ web: { stopsFirst: true } }, ['stop web.v1 a.v1', 'start web.v2 a.v2', 'await-usable a.v2']],
])('the old sidecar stays for as long as its owner, unless it has a volume: %j', async (more, first) => {
  const pair = (release) =>
    ['web', 'a'].map((type, at) => ({
      ...{ name: `${type}.v${release}`, type, release, slot: 'ab'[release - 1], port: release * 10 + at },
      ...(type === 'a' && { owner: { type: 'web' } }),
      ...more[type],
    }));
  const dependencies = await dependenciesOf(`${WEB}, a: ${beside('web')}`);
  const steps = planSteps({ purpose: 'deploy', running: pair(1), wanted: pair(2), dependencies });
  expect(steps.map((step) => [step.do, ...(step.instances ?? []).map(({ name }) => name)].join(' '))).toEqual(
    [...first, 'check-health web.v2', 'await-usable web.v2', 'postdeploy', 'watch web.v2 a.v2'],
  );
});

test.each([
  ['', 'start api a, await-usable a api'],
  [
    'depends_on: { api: { condition: service_healthy } }',
    'start api, await-ready api, start a, await-usable a api',
  ],
])('an owner takes calls only after its sidecar with {%s}', async (more, expected) => {
  const dependencies = await dependenciesOf(`api: { image: api }, a: ${beside('api', more)}, ${WEB}`);
  const wanted = [
    { name: 'api', type: 'api' },
    { name: 'a', type: 'a', owner: { type: 'api' } },
  ];
  const steps = planSteps({ purpose: 'deploy', running: [], wanted, dependencies });
  const shown = steps.map((step) => [step.do, ...(step.instances ?? []).map(({ name }) => name)].join(' '));
  expect(shown.join(', ')).toBe(`${expected}, postdeploy, watch api a`);
});

test("a sidecar's requests go to its owner, and neither leaves the server", async () => {
  const { traffic, planned, why, release } = await read(
    'vpn: { image: vpn }, site: { image: site-3000, network_mode: "service:vpn" }, other: { image: other }',
  );
  expect([traffic, planned.vpn.port]).toEqual(['vpn', 3000]);
  expect(why).toMatch(/^site gets the requests.*through vpn/);
  expect([...reasonsToStay(release).keys()]).toEqual(['vpn', 'site']);
});

test.each([
  [`${WEB}, a: ${beside('web', 'ports: [81]')}`, 'has no ports of its own'],
  [`${WEB}, a: ${beside('wbe')}`, 'there is no service wbe'],
  [`${WEB}, a: ${beside('a')}`, 'depend on each other'],
  [`${WEB}, a: { image: a, pid: "service:web" }`, 'pid: service:web is not supported'],
  [
    `web: { image: a, depends_on: { job: { condition: service_completed_successfully } } }, job: { image: a }, a: ${beside('job')}`,
    'job does not keep running',
  ],
])('%s is refused', async (services, message) => {
  await expect(read(services)).rejects.toThrow(message);
});

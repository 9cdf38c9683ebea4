import { expect, test } from 'vitest';
import { stoppingLast } from '../../src/extras/containers/plan/services.ts';
import { readCompose } from '../support/compose.js';

const read = (services, files, inputs) => readCompose(`services: { ${services} }`, files, inputs);

async function trafficOf(...args) {
  const { traffic, planned } = await read(...args);
  return traffic ? `${traffic}:${planned[traffic].port ?? ''}` : 'none';
}

test.each([
  ['a: { image: a, ports: [5432:5432] }, b: { image: b, ports: ["127.0.0.1:8000:3000"] }', 'b:3000'],
  ['a: { image: adminer, ports: [80:8080] }, b: { build: ., ports: [9229, 3000] }', 'b:3000'],
  [
    'a: { image: nginx, ports: [443:443, 80:8080], depends_on: [b] }, b: { build: ., ports: [3000] }',
    'a:8080',
  ],
  ['web: { image: a, ports: [{ target: 3000 }] }, b: { image: b, ports: [4000] }', 'web:3000'],
  ['web: { image: a, expose: [3000] }, b: { image: b, ports: [53:53/udp] }', 'web:3000'],
  ['a: { image: a, ports: ["${PORT}:${PORT}"] }', 'a:'],
  ['a: { image: a, ports: [110:110, 2222:22, 53:53, 8080:8080] }', 'a:8080'],
  ['mail: { image: a, ports: [993:993] }, b: { image: b, ports: [8080] }', 'b:8080'],
])('of %s, %s gets the traffic, also in an app of an earlier paas', async (services, expected) => {
  for (const followsDocker of [true, false])
    expect(await trafficOf(services, {}, { followsDocker })).toBe(expected);
});

test.each([
  ['a: { image: a, expose: [3000] }', 'a:3000', 'none'],
  ['a: { image: a-3000, depends_on: [db] }, db: { image: db-5432 }', 'a:', 'none'],
  ['a: { image: a-3000 }, db: { image: db-5432, environment: [POSTGRES_DB=a] }', 'a:', 'none'],
  ['a: { image: a-3000 }, b: { image: a-3000, command: work, depends_on: [a] }', 'a:', 'none'],
  ['a: { image: a-3000 }, tool: { image: adminer, ports: [8080:8080] }', 'a:', 'tool:8080'],
  ['bot: { image: a, environment: [SEARCH=http://search:7700] }, search: { image: b-7700 }', 'none', 'none'],
  ['bot: { build: . }, queue: { image: a, ports: [8081, 9092] }', 'none', 'queue:8081'],
  ['game: { image: a, ports: [25565:25565] }', 'none', 'game:25565'],
  ['a: { image: a, ports: [2222:2222], expose: [3000] }', 'a:3000', 'a:2222'],
  [
    'a: { image: a, labels: [traefik.http.services.a.loadbalancer.server.port=81] }, b: { image: b, ports: [82] }',
    'a:81',
    'b:82',
  ],
  ['a: { image: a, environment: [SERVICE_URL_A_5000] }, b: { image: b-80 }', 'a:5000', 'none'],
  ['a: { image: a, environment: { VIRTUAL_HOST: a.test, VIRTUAL_PORT: 81 } }', 'a:81', 'none'],
  ['a: { image: a, labels: { caddy: a.test, caddy.reverse_proxy: "{{upstreams 81}}" } }', 'a:81', 'none'],
  [
    'site: { build: ., ports: [3000:3000], depends_on: [api] }, api: { build: ., ports: [80:80] }',
    undefined,
    'api:80',
  ],
  [
    'frontend: { build: ., ports: [3000:3000], depends_on: [api] }, api: { build: ., ports: [80:80] }',
    'frontend:3000',
    'api:80',
  ],
])(
  'of %s, %s gets the traffic, and in an app of an earlier paas still %s',
  async (services, now, earlier) => {
    if (now) expect(await trafficOf(services)).toBe(now);
    else await expect(read(services)).rejects.toThrow('could each get the requests');
    expect(await trafficOf(services, {}, { followsDocker: false })).toBe(earlier);
  },
);

test('where that is not clear, PAAS_WEB_SERVICE must say', async () => {
  const services = 'a: { image: a, ports: [80] }, b: { image: b, ports: [81], links: [a:alias] }';
  await expect(read(services)).rejects.toThrow('a, b could each get the requests');
  expect(await read(services, {}, { webService: 'b' })).toMatchObject({
    traffic: 'b',
    a: { aliases: ['a', 'app-a-1', 'alias'] },
  });
  expect(await trafficOf(services, {}, { webService: 'none' })).toBe('none');
  await expect(read(services, {}, { webService: 'c' })).rejects.toThrow('PAAS_WEB_SERVICE names c');
});

const BEHIND_CADDY = `app: { image: a }, api: { image: b },
  caddy: { image: caddy, ports: [80:80, 443:443], environment: [SITE=$SITE], volumes: [./Caddyfile:/etc/caddy/Caddyfile] }`;

test.each([
  ['{\n  email a@a.test\n}\n{$SITE} {\n  reverse_proxy app:3000 # api:1\n}', 'a.test', 'app:3000'],
  ['a.test\nreverse_proxy app', '', 'app:'],
  ['{$SITE} {\n  reverse_proxy app:3000\n}', ':80', 'caddy:80'],
  ['(shared) {\n}\nhttp://a.test, b.test {\n  reverse_proxy app:3000\n}', '', 'caddy:80'],
])('with the Caddyfile %j and %j, %s gets the traffic', async (Caddyfile, SITE, expected) => {
  expect(await trafficOf(BEHIND_CADDY, { Caddyfile }, { own: { SITE } })).toBe(expected);
  expect((await read(BEHIND_CADDY, { Caddyfile }, { own: { SITE } })).planned.caddy.count).toBe(
    expected === 'caddy:80' ? 1 : 0,
  );
});

test('a proxy for HTTPS in front of several services is refused, with the remedy', async () => {
  const Caddyfile = 'a.test {\n  reverse_proxy /api/* api:1\n  reverse_proxy app:2\n}';
  await expect(read(BEHIND_CADDY, { Caddyfile })).rejects.toMatchObject({
    hint: expect.stringMatching(/:80.*app, api/),
  });
});

test("a Traefik is passed by, whether it has Docker's socket or a file", async () => {
  const labelled =
    'a: { image: a, depends_on: [proxy], labels: ["traefik.http.routers.a.rule=Host(`a.test`)"] }';
  const watching = await read(
    `${labelled}, proxy: { image: "traefik:v3", ports: [80:80], volumes: [/var/run/docker.sock:/var/run/docker.sock] }`,
  );
  expect(watching).toMatchObject({
    order: ['a'],
    traffic: 'a',
    said: expect.stringContaining('proxy is left out'),
  });
  const filed = 'a: { image: a }, proxy: { image: traefik, ports: [80:80], volumes: [./conf:/etc/traefik] }';
  const routes = { 'conf/routes.yml': 'servers:\n  - url: "http://a:81"' };
  expect(await trafficOf(filed, routes)).toBe('proxy:80');
  expect(await trafficOf(filed, { ...routes, 'conf/traefik.yml': 'http:\n  redirections:\n' })).toBe('a:81');
});

test('each port that leads nowhere is named, with the command that opens it', async () => {
  const services =
    'git: { image: a, ports: [3000:3000, 443:443, 222:22, 53:53/udp, 25:25] }, db: { image: b, ports: ["127.0.0.1:5432:5432"] }';
  const { unpublished } = await read(services, {}, { open: [{ type: 'git', inside: 25, protocol: 'tcp' }] });
  expect(unpublished).toEqual([
    expect.stringMatching(/ports:add shop 222:22 --service git$/),
    expect.stringMatching(/ports:add shop 53:53\/udp --service git$/),
    'Port 5432 of db is not published.',
  ]);
});

test('a service is done at status 0 if its restart says so, or if it says nothing and serves nothing', async () => {
  const services = `web: { image: a, ports: [80], restart: "no", environment: [CACHE=cache:6379] }, db: { image: db-5432 },
    cache: { image: cache, command: serve }, seed: { image: db-5432, command: psql }, job: { image: a, restart: "no" },
    retried: { image: a, restart: "on-failure:3" }, worker: { image: a, restart: unless-stopped }`;
  const jobs = async (followsDocker) =>
    Object.values((await read(services, {}, { followsDocker })).planned).flatMap(({ name, restart }) =>
      restart ? name : [],
    );
  expect(await jobs(true)).toEqual(['seed', 'job', 'retried']);
  expect(await jobs(false)).toEqual(['job', 'retried']);
});

test('at a shutdown, a service from a ready image stops with the apps if it only calls others', async () => {
  const { planned } = await read(
    'job: { image: a, depends_on: [pool] }, pool: { image: b, depends_on: [db] }, db: { image: c }, cache: { image: d }',
  );
  expect(stoppingLast({ services: Object.values(planned), build: { processes: [] } })).toEqual([
    'db',
    'pool',
    'cache',
  ]);
});

test('volumes_from shares named and unnamed volumes, and those of the image', async () => {
  const { planned, order } = await read(
    'b: { image: b, volumes_from: ["a:ro"], volumes: [own:/2] }, a: { image: volume, volumes: [named:/1, other:/2, /3] }',
  );
  expect(order).toEqual(['a', 'b']);
  expect(
    planned.b.mounts.map(({ source, target, readOnly }) => `${source}:${target}${readOnly ? ':ro' : ''}`),
  ).toEqual([...['named:/1:ro', 'own:/2', 'a@3:/3:ro', 'a@data:/data:ro']]);
});

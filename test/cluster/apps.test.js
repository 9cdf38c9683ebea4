import { expect, onTestFinished, test } from 'vitest';
import { ClusterServer, countByNode, NONE_LOST, underLoad } from '../support/cluster.js';
import { denoApp, lacksChannel, serveChannel, toolchainFlags, withoutCompilers } from '../support/conda.js';
import { environmentOf, probeImage } from '../support/containers.js';
import { OFFLINE_NPM, OFFLINE_PIP, npmTarball, offlineExample, wheel } from '../support/packages.js';
import { run, sleep, succeeded, until } from '../support/shell.js';
import { expectFailure, QUICK_WORKERS, useServer } from '../support/suite.js';

const server = useServer(undefined, new ClusterServer());

const ON = `${QUICK_WORKERS}PAAS_CLUSTER=true\n`;
const IMAGE = `${ON}PAAS_RUNTIME=dockerfile\n`;

const layersOf = (app) =>
  server
    .sh(`ls ${server.root}/registry/images/docker/registry/v2/repositories/${app}/_layers/sha256`)
    .then((list) => list.split('\n'));

async function gone(app) {
  await server.paas(`destroy ${app} --purge --confirm ${app}`);
  expect(await server.services(app)).toEqual([]);
}

test('a Node app runs npm start with its dependencies, and a code-only push sends none of them again', async () => {
  const repo = await server.deploy('shop', {
    'package.json': JSON.stringify({
      scripts: { start: 'node server.js', build: 'echo built >made' },
      dependencies: { greeting: 'file:greeting.tgz' },
    }),
    'greeting.tgz': await npmTarball('greeting', 'module.exports = "hello"'),
    'server.js': `require('http').createServer((_, answer) => answer.end([require('greeting'), process.version, require('fs').readFileSync('made'), process.env.FROM_PROFILE].join())).listen(process.env.PORT)`,
    '.profile': 'export FROM_PROFILE=yes',
    'public/a.txt': 'static',
    ENV: `${ON}${OFFLINE_NPM}PORT=3000\nPAAS_SCALE=web=3\nNGINX_STATIC_PATHS=/files:public\n`,
  });
  expect(await server.text('shop')).toBe(`hello,${process.version},built\n,yes`);
  expect(await server.text('shop', '/files/a.txt')).toBe('static');
  const before = await layersOf('shop');
  await repo.change({ note: 'changed' });
  // The app's own files, and the image's config.
  expect((await layersOf('shop')).length - before.length).toBe(2);
  await gone('shop');
});

test.skipIf(lacksChannel('small-channel'))(
  'an image has the toolchain and the packages, in layers that a push does not send again',
  async () => {
    const channel = await serveChannel(server, 'small-channel');
    onTestFinished(() => channel.stop());
    await withoutCompilers(server);
    await server.reconfigure(toolchainFlags(channel));
    const Procfile = 'web: jq -n 1 && deno run --allow-all main.ts\n';
    const repo = await server.deploy(
      'fetched',
      denoApp('2.4.5', { Procfile, ENV: `${ON}PAAS_PACKAGES=jq\nPAAS_SCALE=web=3\n` }),
    );
    expect(Object.keys(countByNode((await server.spreadAs('fetched', { web: 3 })).web))).toHaveLength(3);
    expect(await server.text('fetched')).toBe('2.4.5');
    const before = await layersOf('fetched');
    await repo.change({ note: 'changed' });
    // The app's own files, Deno's cache, and the image's config.
    expect((await layersOf('fetched')).length - before.length).toBeLessThanOrEqual(3);
    await gone('fetched');
  },
);

test('the PostgreSQL example migrates once, and its processes on every node share the database', async () => {
  const repo = await offlineExample(server, 'notes', 'postgres');
  await server.paas('config:set notes PAAS_CLUSTER=true PAAS_SCALE=web=3');
  expect((await succeeded(repo.push())).output.match(/The schema is up to date/g)).toHaveLength(1);
  for (let visit = 1; visit <= 12; visit++)
    expect(await server.text('notes', '/', ['-d', ''])).toBe(`${visit} visits\n`);
  await gone('notes');
});

test('a Python app has its venv, its C modules and Postgres, and trusts the forwarded scheme', async () => {
  await server.deploy('site', {
    Procfile: 'wsgi: app:application\n',
    'requirements.txt': 'greeting\n',
    ...(await wheel('greeting', 'WORD = "hello"')),
    'app.py': `import greeting, os, socket, sqlite3, ssl, struct, urllib.parse, zoneinfo
def application(environ, start):
    url = urllib.parse.urlparse(os.environ["DATABASE_URL"])
    database = socket.create_connection((url.hostname, url.port))
    login = struct.pack("!I", 196608) + b"user\\0app\\0\\0"
    database.sendall(struct.pack("!I", len(login) + 4) + login)
    facts = [greeting.WORD, environ["wsgi.url_scheme"], b"SCRAM" in database.recv(100), zoneinfo.ZoneInfo("Asia/Tokyo"), ssl.create_default_context().cert_store_stats()["x509_ca"] > 0]
    start("200 OK", [])
    return [" ".join(map(str, facts)).encode()]
`,
    ENV: `${ON}${OFFLINE_PIP}PAAS_ADDONS=postgres\nPAAS_SCALE=web=3\nPAAS_BASE_IMAGE=node:22-slim\n`,
  });
  expect((await server.get('site', '/', ['-k'], 'https')).body).toBe('hello https True Asia/Tokyo True');
  await expectFailure(
    server.ssh('config:set site PAAS_BASE_IMAGE=no-such-base'),
    'no-such-base could not be pulled',
    'PAAS_BASE_IMAGE names another',
  );
  await server.paas('rename site moved');
  expect((await server.get('moved', '/', ['-k'], 'https')).body).toBe('hello https True Asia/Tokyo True');
  await gone('moved');
});

test('a ready image runs, also one with no shell, and streams, uploads and WebSockets pass', async () => {
  await server.paas('config:set ready PAAS_CLUSTER=true PAAS_SCALE=web=2');
  await server.paas('deploy:image ready nginx:stable');
  expect(await server.text('ready')).toBe('Welcome\n');
  await gone('ready');

  const Dockerfile = `FROM node AS all\nRUN ["busybox", "rm", "/usr/bin/sh", "/usr/bin/bash"]\nFROM scratch\nCOPY --from=all /usr /usr\nCOPY --from=all /usr/lib64 /lib64
COPY . /\nUSER 1000\nENTRYPOINT ["/usr/bin/node", "probe.cjs"]\n`;
  await server.deploy(
    'bare',
    probeImage('', { Dockerfile, ENV: `${IMAGE}PAAS_SCALE=web=3\nPAAS_MAX_BODY_SIZE=50m\n` }),
  );
  const upload = await run(server.curlCommand('bare', '/echo', ['--data-binary', '@-']), {
    input: Buffer.alloc(20e6),
  });
  expect(JSON.parse(upload.stdout)).toMatchObject({
    bytes: 20e6,
    headers: { 'x-forwarded-for': '127.0.0.1' },
  });
  const events = run(server.curlCommand('bare', '/events', ['-N']));
  const socket = run(
    server.curlCommand('bare', '/', ['-vN', '-H', 'Upgrade: websocket', '-H', 'Connection: Upgrade']),
  );
  onTestFinished(() => [events, socket].forEach(({ child }) => child.kill()));
  await events.printed('data: first');
  await socket.printed('101 Switching');
  // Longer than a dead node is given.
  await sleep(9000);
  expect([events.child.exitCode, socket.child.exitCode]).toEqual([null, null]);
  [events, socket].forEach(({ child }) => child.kill());
  await gone('bare');
});

test('run and cron run once, and limits, stop, start and a crash work as on one server', async () => {
  const Procfile = 'worker: sleep 1000\ncron: 0 0 1 1 * echo tick\n';
  const { output } = await server.deploy(
    'app',
    probeImage('', {
      Procfile,
      ENV: `${IMAGE}PAAS_SCALE=web=2,worker=4\nPAAS_MEMORY_MAX=web=256m\nPAAS_CPU_MAX=50%\n`,
    }),
  );
  // A test host has no CPU controller.
  expect(output).toContain('PAAS_CPU_MAX does nothing');
  expect(await server.paas('run app echo once')).toBe('once\n');
  await server.sh('systemctl start --wait paas-cron-app@cron.1.cron.service');
  await until(async () => (await server.paas('logs app --no-follow')).match(/tick/g)?.length === 1);
  const limits = await server.sh(
    `docker service inspect $(docker service ls -q --filter name=paas-app-w) --format '{{json .Spec.TaskTemplate.Resources.Limits}}' | sort`,
  );
  expect(limits.split('\n').map((line) => JSON.parse(line))).toEqual([{ MemoryBytes: 256 * 2 ** 20 }, {}]);

  await server.get('app', '/exit', ['-d', '']);
  await until(async () =>
    (await server.spreadAs('app', { web: 2, worker: 4 })).web.some(({ restarts }) => restarts === 1),
  );
  const workers = () =>
    server.sh('docker service ps -q $(docker service ls -q --filter name=paas-app-worker)');
  const before = await workers();
  await server.paas('ps:scale app web=1');
  expect(await workers()).toBe(before);
  await server.paas('restart app');
  await server.spreadAs('app', { web: 1, worker: 4 });
  expect(await workers()).not.toContain(before.split('\n')[0]);

  await server.paas('stop app');
  expect(await server.allContainers('app')).toEqual([]);
  expect((await server.get('app')).status).toBe(503);
  await server.paas('start app');
  expect(await server.text('app')).toBe('one');
  await server.paas('ps:scale app web=0 worker=0');
  expect(await server.allContainers('app')).toEqual([]);
  await gone('app');
});

test('a worker that ignores SIGTERM has ended before the next begins, and its bursts and long lines are logged', async () => {
  const Procfile = String.raw`my_Odd-worker_: trap '' TERM; seq 5000; head -c 40000 /dev/zero | tr '\0' x; echo; while :; do echo beat $PAAS_RELEASE; sleep 0.2; done`;
  const app = 'a'.repeat(63);
  await server.deploy(app, { Dockerfile: 'FROM debian\n', Procfile, ENV: `${IMAGE}PAAS_STOP_TIMEOUT=2s\n` });
  await server.paas(`config:set ${app} A=b`);
  const lines = (await server.paas(`logs ${app} --no-follow -n 100000`))
    .split('\n')
    .map((line) => line.split(' | ')[1] ?? '');
  expect(lines.filter((line) => /^\d+$/.test(line))).toHaveLength(10_000);
  expect(lines.filter((line) => line.startsWith('x')).map((line) => line.length)).toEqual([40_000, 40_000]);
  expect(lines.lastIndexOf('beat v1')).toBeGreaterThan(0);
  expect(lines.lastIndexOf('beat v1')).toBeLessThan(lines.indexOf('beat v2'));
  await gone(app);
});

test('health checks hold a release back, and replace a process that stops passing', async () => {
  const repo = await server.deploy(
    'checked',
    probeImage('', {
      ENV: `${IMAGE}PAAS_SCALE=web=2\nPAAS_HEALTH_TIMEOUT=8s\nPAAS_HEALTH_PATH=/health\nEXPECT_HOST=checked.apps.test\n`,
    }),
  );
  await expectFailure(server.ssh('config:set checked SICK=1'), '/health answered 500');
  await expectFailure(
    server.ssh('config:set checked LISTEN_ON=4567'),
    /did not answer on port \d+ on node/,
    'on $PORT at 0.0.0.0',
  );
  const check = (command) =>
    probeImage(`HEALTHCHECK --interval=1s --retries=1 CMD ${command}`, {
      ENV: `${IMAGE}PAAS_HEALTH_TIMEOUT=8s\n`,
    });
  await expectFailure(repo.tryChange(check('echo not today; false')), 'the health check says: not today');
  await repo.change(check('test "$APP" = checked -a ! -e /tmp/sick'));
  const [{ node }] = (await server.spreadAs('checked', { web: 1 })).web;
  await [server, ...server.nodes]
    .find(({ name }) => name === node)
    .sh('docker exec $(docker ps -q --filter name=checked-web) touch /tmp/sick');
  await until(async () => (await server.spreadAs('checked', { web: 1 })).web[0].restarts === 1);
  await gone('checked');
});

test('an app with lasting files is refused with the reason, unless it says that it does not need them', async () => {
  const repo = await server.deploy('files', probeImage('', { ENV: 'PAAS_RUNTIME=dockerfile\n' }));
  const refusal = (command, reason) =>
    expectFailure(server.ssh(command), reason, 'PAAS_CLUSTER_WITHOUT_FILES=true');
  await refusal('config:set files PAAS_CLUSTER=true PAAS_PERSIST=uploads/', 'PAAS_PERSIST keeps uploads');
  await server.paas('config:set files PAAS_CLUSTER=true');
  await server.get('files', '/hold?until=x', ['-d', '']);
  await until(async () => (await server.paas('logs files --no-follow')).includes('read-only file system'));
  await server.paas('run files "mkdir $DATA_ROOT/deep && echo kept >$DATA_ROOT/deep/note"');
  await refusal('config:set files A=b', 'DATA_ROOT has files, such as "deep/note"');
  await expectFailure(repo.tryChange(probeImage('VOLUME /store')), 'has the VOLUME /store');
  await server.paas('config:set files PAAS_CLUSTER_WITHOUT_FILES=true');
  await succeeded(repo.push());
  await server.paas('config:unset files PAAS_CLUSTER');
  expect(await server.paas('run files cat $DATA_ROOT/deep/note')).toBe('kept\n');
  await gone('files');
});

test("a Compose app's services without volumes spread, and all find each other", async () => {
  const compose = `services:
  app:
    build: .
    ports: ["8080:3000"]
    entrypoint: [node, probe.cjs]
    deploy: { replicas: 3 }
    environment: { API: "http://api:4000", odd.name: "a b" }
    depends_on: { db: { condition: service_healthy }, api: { condition: service_started }, cache: { condition: service_started } }
    secrets: [token]
  api:
    build: .
    environment: { PORT: "4000" }
    expose: [4000]
    read_only: true
    security_opt: [no-new-privileges]
    deploy: { replicas: 2 }
  worker:
    build: .
    command: sleep 1000
  db:
    image: postgres
    environment: { POSTGRES_PASSWORD: secret }
    volumes: [pg:/var/lib/postgresql/data]
    healthcheck: { test: pg_isready -U postgres, interval: 10s }
  cache: { image: redis }
  queue: { image: redis }
secrets: { token: { environment: TOKEN } }
volumes: { pg: }
`;
  const repo = await server.deploy(
    'stack',
    probeImage('', { 'compose.yaml': compose, ENV: `${QUICK_WORKERS}TOKEN=hush\n` }),
  );
  await server.paas('run stack cache redis-cli set which cache');
  await server.paas('run stack queue redis-cli set which queue');
  const database = async () => (await server.json('ps stack')).find(({ type }) => type === 'db').pid;
  const pid = await database();
  const counts = { app: 3, api: 2, worker: 1, db: 1, cache: 1, queue: 1 };
  const calls = [];
  let isOver = false;
  const calling = (async () => {
    while (!isOver) calls.push((await server.get('stack', '/call?to=API')).body.split('\r')[0]);
  })();
  const result = await underLoad(server, 'stack', async () => {
    expect(await server.paas('config:set stack PAAS_CLUSTER=true')).toContain(
      'db has a volume, so it stays on this server',
    );
    const { app, api } = await server.spreadAs('stack', counts);
    expect([Object.keys(countByNode(app)).length, Object.keys(countByNode(api)).length]).toEqual([3, 2]);
    for (const name of ['cache', 'queue'])
      expect(await server.text('stack', `/call?to=${name}:6379&say=GET+which`)).toContain(name);
    expect((await environmentOf(server, 'stack'))['odd.name']).toBe('a b');
    expect(
      await server.nodes[0].sh('docker exec $(docker ps -q --filter name=stack-app) cat /run/secrets/token'),
    ).toBe('hush');
    expect(await server.paas('run stack wget -qO- http://api:4000/')).toBe('one');
    await repo.change({ version: 'two' });
    await server.paas(`nodes:drain ${(await server.spreadAs('stack', counts)).api[0].node}`);
    await server.paas('config:unset stack PAAS_CLUSTER');
    await server.spreadAs('stack', counts);
  }).finally(() => (isOver = true));
  await calling;
  expect(result).toMatchObject(NONE_LOST);
  expect([...new Set(calls)]).toEqual(['HTTP/1.1 200 OK']);
  expect(await database()).toBe(pid);
  for (const { name } of await server.json('nodes')) await server.paas(`nodes:resume ${name}`);
  await gone('stack');
});

test("apps cannot reach each other's processes or add-ons, and destroy frees their images", async () => {
  for (const name of ['one', 'two'])
    await server.deploy(name, probeImage('', { ENV: `${IMAGE}PAAS_ADDONS=redis\n` }));
  const theirs = await environmentOf(server, 'two');
  const address = await server.sh(
    `docker inspect $(docker service ps -q $(docker service ls -q --filter name=paas-two-web)) --format '{{index (index .NetworksAttachments 0).Addresses 0}}' | cut -d/ -f1`,
  );
  const { host, port } = new URL(theirs.REDIS_URL);
  expect(await server.text('two', `/call?to=${address}:${theirs.PORT}`)).toContain('200 OK');
  for (const target of [`${address}:${theirs.PORT}`, host, `${server.address}:${port}`])
    expect(await server.text('one', `/call?to=${target}`)).toMatch(/^(E[A-Z]+|silence)$/);
  for (const name of ['one', 'two']) await gone(name);
  await server.maintain();
  expect(await server.sh(`find ${server.root}/registry/images -type f -name data; docker secret ls -q`)).toBe(
    '',
  );
});

import { createHash } from 'node:crypto';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { environmentOf, probeImage } from '../support/containers.js';
import { startForge } from '../support/forge.js';
import { startLoad } from '../support/load.js';
import { startReceiver } from '../support/receiver.js';
import { succeeded, until } from '../support/shell.js';
import {
  expectFailure,
  fallAsleep,
  QUICK_WORKERS,
  settledProcesses,
  useContainerServer,
} from '../support/suite.js';

// Each test destroys its app, since some count the processes of the whole server.
const server = useContainerServer();

const compose = ({ db = '', web = '', more = '' } = {}) => `services:
  app:
    build: .
    ports: ["8080:3000"]
    env_file: .env
    environment:
      - GREETING=\${GREETING:-hello} $$5
    depends_on:
      migrate: { condition: service_completed_successfully }
      cache: { condition: service_started }
${web}
  worker:
    build: .
    command: sh -c 'echo working on $$(cat version) for app:3000; exec sleep 1000'
  migrate:
    image: postgres
    command: [psql, -h, db, -U, postgres, -v, ON_ERROR_STOP=1, -f, /schema.sql]
    environment: { PGPASSWORD: "\${DB_PASSWORD:?pick one}" }
    volumes: [./schema.sql:/schema.sql:ro]
    depends_on:
      db: { condition: service_healthy }
  db:
    image: postgres
    ports: ["5432:5432"]
    environment: { POSTGRES_PASSWORD: "\${DB_PASSWORD}" }
    volumes: [pg:/var/lib/postgresql/data]
    healthcheck: { test: pg_isready -U postgres, interval: 10s }
    logging: { driver: json-file }
${db}
  cache:
    image: redis
  debug:
    image: no-such-image
    profiles: [debug]
${more}
volumes:
  pg:
`;

const sql = (app, query) => server.paas(`run ${app} db -- psql -U postgres -Atc "${query}"`);
const pids = async (app) =>
  Object.fromEntries((await settledProcesses(server, app)).map(({ name, pid }) => [name, pid]));

test('services start in order and find each other, and their database outlasts changes, sleep, faults and a restore', async () => {
  const files = {
    'compose.yaml': compose(),
    '.env': 'FROM_FILE=yes\n',
    ENV: QUICK_WORKERS,
    'schema.sql': 'create table if not exists notes (id serial primary key, text text);',
  };
  const repo = await server.repo('shop', probeImage('', files));
  await expectFailure(repo.push(), 'compose.yaml, line 18: DB_PASSWORD is required: pick one');
  await server.paas('config:set shop DB_PASSWORD=pass-word');
  const { output } = await succeeded(repo.push());
  expect(output).toMatch(
    /no effect here: logging\..*Starting db\.1.*Running migrate.*CREATE TABLE.*Starting .*app\.1/s,
  );
  expect(await environmentOf(server, 'shop')).toMatchObject({
    PORT: '3000',
    GREETING: 'hello $5',
    FROM_FILE: 'yes',
  });
  expect(Object.keys(await pids('shop')).sort()).toEqual(['app.1', 'cache.1', 'db.1', 'worker.1']);
  expect(await server.paas('run shop worker echo PING | nc -w 2 cache 6379')).toBe('+PONG\r\n');
  await sql('shop', "insert into notes (text) values ('kept')");
  await server.paas('ps:scale shop worker=2 app=2');
  await expect
    .poll(() => server.paas('logs shop worker --no-follow'), { timeout: 30_000 })
    .toContain('worker.2 | working on one');
  await expectFailure(server.ssh('ps:scale shop db=2'), 'db has a volume');
  await server.paas('ps:scale shop worker=1 app=1');
  expect(await server.sh('ss -Hltn "sport = :5432 or sport = :8080"')).toBe('');

  // Changes lose no request and leave the database running.
  const before = await pids('shop');
  const stop = startLoad(server, 'shop', { path: '/ping?to=cache:6379&say=PING' });
  onTestFinished(stop);
  await repo.change({ version: 'two' });
  await server.paas('config:set shop GREETING=hi');
  expect(await environmentOf(server, 'shop')).toMatchObject({ GREETING: 'hi $5' });
  await server.paas('rollback shop');
  const bridge = () =>
    server.paas("run shop worker nslookup cache 127.0.0.11 >/dev/null; grep '^10.89.0.1 ' /proc/net/arp");
  const hardware = await bridge();
  await server.paas('restart shop');
  expect(await bridge()).toBe(hardware);
  await expectFailure(
    repo.tryChange({ 'schema.sql': 'nonsense;', version: 'three' }),
    'the service migrate failed',
  );
  await expectFailure(
    repo.tryChange({ 'schema.sql': 'select 1;', 'compose.yaml': compose({ db: '    privileged: true' }) }),
    'compose.yaml, line 29: privileged would leave the app',
  );
  expect(await stop()).toMatchObject({ badAnswers: 0, socketErrors: 0 });
  const after = await pids('shop');
  expect(after).toMatchObject({ 'db.1': before['db.1'], 'cache.1': before['cache.1'] });
  expect(after['worker.1']).not.toBe(before['worker.1']);
  expect(await server.text('shop')).toBe('two');

  // Only the web service sleeps, and the others run on when it wakes.
  await repo.change({ 'compose.yaml': compose(), version: 'two' });
  await server.paas('config:set shop PAAS_IDLE=1s');
  const running = async () =>
    (await server.json('ps shop')).filter(({ state }) => state === 'running').map(({ pid }) => pid);
  await fallAsleep(server, 'shop');
  const others = await running();
  expect(others).toHaveLength(3);
  expect(await server.text('shop')).toBe('two');
  expect(await running()).toEqual(expect.arrayContaining(others));
  await server.paas('config:unset shop PAAS_IDLE');

  // A database that fails to start gives way to the one before it.
  await expectFailure(
    repo.tryChange({ 'compose.yaml': compose({ db: '    command: postgres -c nonsense=1' }) }),
    /Stopping db\.1.*Starting db\.1.*nonsense/s,
  );
  expect(await sql('shop', 'select text from notes')).toBe('kept\n');
  expect(await server.text('shop')).toBe('two');

  // A backup under writes restores a whole database, and neither a power cut nor a rename loses a row.
  const writing = server.ssh(
    `run shop db while :; do echo "insert into notes (text) select 'x' from generate_series(1, 50); checkpoint;"; done | psql -qU postgres`,
  );
  await until(async () => Number(await sql('shop', 'select count(*) from notes')) > 1);
  const { bytes } = await succeeded(server.ssh('backup shop'));
  const rows = Number(await sql('shop', 'select count(*) from notes'));
  await server.crashAndReturn();
  await writing;
  await until(async () => (await server.get('shop')).body === 'two');
  expect(Number(await sql('shop', 'select count(*) from notes'))).toBeGreaterThanOrEqual(rows);

  await server.paas('restore shop --confirm shop', { input: bytes });
  const whole = 'select count(*) % 50, count(*) = max(id), count(*) > 1 from notes';
  expect(await sql('shop', whole)).toBe('1|t|t\n');
  expect(await server.text('shop')).toBe('two');

  await server.paas('rename shop store');
  expect([await sql('store', whole), await server.text('store')]).toEqual(['1|t|t\n', 'two']);
  await server.paas('destroy store --purge --confirm store');
  expect(await server.sh('pgrep -l "podman|conmon|catatonit|slirp|aardvark|postgres"; true')).toBe('');
}, 1_200_000);

test('a proxy in front loses no request when its backend is replaced, finds one that was killed, and a web service with a volume has a gap', async () => {
  const file = (volumes) => `services:
  nginx:
    image: nginx
    ports: [80:80]
    volumes: [./site.conf:/etc/nginx/conf.d/default.conf:ro${volumes}]
    depends_on: { back.end: { condition: service_healthy } }
  back.end:
    build: { context: ., args: [MISSING] }
    user: node
    working_dir: /app
    healthcheck: { test: wget -q -O /dev/null 127.0.0.1:3000 }
    environment: [PORT=3000]
volumes: { files: {} }
`;
  const conf =
    'server { listen 80; location / { proxy_pass http://back.end:3000; } location /f/ { root /srv; } }';
  const proxied = await server.deploy(
    'proxied',
    probeImage('', { 'docker-compose.yml': file(''), 'site.conf': conf, ENV: QUICK_WORKERS }),
  );
  expect(await server.text('proxied')).toBe('one');
  const hardware = () =>
    server.paas('run proxied nginx nc -w 1 back.end 3000 </dev/null; grep -v 10.89.0. /proc/net/arp');
  const before = await hardware();
  const stop = startLoad(server, 'proxied');
  onTestFinished(stop);
  expect((await server.ssh('restart proxied')).output).not.toContain('warning');
  expect((await proxied.change({ version: 'two' })).output).not.toContain('warning');
  await server.paas('ps:scale proxied back-end=2');
  const ids = new Set();
  await until(async () => ids.add(await server.text('proxied', '/id')).size === 2);
  await server.paas('restart proxied');
  await server.paas('ps:scale proxied back-end=1');
  await expectFailure(server.ssh('config:set proxied NODE_OPTIONS=--nonsense'), 'back-end.1 exited');
  expect(await stop()).toMatchObject({ badAnswers: 0, socketErrors: 0 });
  expect(await hardware()).toBe(before);
  expect(await server.text('proxied')).toBe('two');
  expect(await server.paas('logs proxied --requests --no-follow')).toContain('GET /');

  await proxied.change({ 'docker-compose.yml': file(', files:/srv/f, ./uploads:/uploads') });
  await server.paas('run proxied nginx echo stored >/srv/f/a; echo too >/uploads/b');
  const circling = await proxied.change({
    'site.conf': 'server { listen 80; return 301 https://$host$request_uri; }',
  });
  expect(circling.output).toContain('nginx redirects to HTTPS a request that came by HTTPS');
  const { output } = await proxied.change({ 'site.conf': `${conf}\n` });
  expect(output).toMatch(/There is a gap.*Stopping nginx\.1.*Starting nginx\.1/s);
  expect(await server.text('proxied', '/f/a')).toBe('stored\n');
  expect(await server.paas('run proxied nginx cat /uploads/b')).toBe('too\n');

  // The services come back by themselves after podman or its engine is killed.
  for (const kill of [
    'systemctl kill -s KILL paas-app-proxied@podman.1.engine',
    'pkill -9 -u paas_proxied -x podman',
  ]) {
    const earlier = await pids('proxied');
    await server.sh(kill);
    await until(
      async () =>
        (await pids('proxied'))['nginx.1'] !== earlier['nginx.1'] &&
        (await server.get('proxied')).body === 'two',
    );
    expect(await server.sh("pgrep -c -xf 'node probe.cjs'; true")).toBe('1');
  }
  await server.paas('destroy proxied');
});

test("a sidecar shares its owner's network, is replaced with it without a gap, and follows it after a crash", async () => {
  const shared = await server.deploy(
    'shared',
    probeImage('', {
      'compose.yaml': `services:
  app: { build: ., ports: [80:80], environment: [PORT=3000, BIND_ADDRESS=127.0.0.1] }
  nginx:
    image: nginx
    network_mode: service:app
    volumes: [./site.conf:/etc/nginx/conf.d/default.conf:ro]
  cache: { image: redis, healthcheck: { test: redis-cli ping } }
  seed:
    image: redis
    network_mode: service:cache
    command: redis-cli set seeded yes
    depends_on: { cache: { condition: service_healthy } }
    restart: on-failure
`,
      'site.conf': 'server { listen 80; location / { proxy_pass http://127.0.0.1:3000; } }',
      ENV: QUICK_WORKERS,
    }),
  );
  expect(await server.paas('run shared seed redis-cli get seeded')).toBe('yes\n');
  const { 'cache.1': cache } = await pids('shared');
  const stop = startLoad(server, 'shared');
  onTestFinished(stop);
  expect((await shared.change({ version: 'two' })).output).not.toContain('warning');
  await shared.change({
    'site.conf':
      'server { listen 80; location / { proxy_pass http://127.0.0.1:3000; } location /new { return 200 new; } }',
  });
  await expectFailure(shared.tryChange({ 'site.conf': 'nonsense' }), /nginx\.1 exited/);
  await expectFailure(server.ssh('ps:scale shared app=2'), 'Scale both to the same number');
  await server.paas('ps:scale shared app=2 nginx=2');
  await server.paas('restart shared');
  await server.paas('ps:scale shared app=1 nginx=1');
  expect(await stop()).toMatchObject({ badAnswers: 0, socketErrors: 0 });
  expect([await server.text('shared'), await server.text('shared', '/new')]).toEqual(['two', 'new']);
  expect(await pids('shared')).toMatchObject({ 'cache.1': cache });

  await server.get('shared', '/exit');
  await until(async () => (await server.get('shared')).body === 'two');
  await server.paas('stop shared');
  await expectFailure(server.ssh('run shared nginx true'), 'app, which does not run');
  await server.paas('start shared');
  expect(await server.text('shared')).toBe('two');
  await server.paas('destroy shared');
});

test('a slow sidecar that waits for its owner has its ports open before any request or call gets there', async () => {
  const slow = await server.deploy('slow', {
    Dockerfile: 'FROM debian\nCOPY . /www\n',
    'compose.yaml': `services:
  gate:
    image: nginx
    ports: [80:80]
    volumes: [./site.conf:/etc/nginx/conf.d/default.conf:ro]
    healthcheck: { test: pidof nginx, interval: 1s }
  app:
    build: .
    command: sh /www/start
    network_mode: service:gate
    depends_on: { gate: { condition: service_healthy } }
  caller:
    image: debian
    command: sh -c 'while sleep 0.1; do wget -qO- http://gate:3000/ 2>&1; done'`,
    'site.conf': 'server { listen 80; location / { proxy_pass http://127.0.0.1:3000; } }',
    start: 'sleep 3; exec httpd -f -p 3000 -h /www/site',
    'site/index.html': 'one\n',
    ENV: QUICK_WORKERS,
  });
  const heard = () => server.paas('logs slow caller --no-follow -n 2000');
  await until(async () => (await heard()).includes('one'));
  const stop = startLoad(server, 'slow', { onlyGet: true });
  onTestFinished(stop);
  expect((await slow.change({ 'site/index.html': 'two\n' })).output).not.toContain('warning');
  await expectFailure(slow.tryChange({ start: 'echo boom; exit 3' }), 'boom', /app\.1 exited .* status 3/);
  await server.paas('restart slow');
  expect(await stop()).toMatchObject({ badAnswers: 0, socketErrors: 0 });
  const calls = (await heard()).replace(/^.*?one\n/s, '');
  expect([calls.includes('two'), calls.match(/.*wget.*/g)]).toEqual([true, null]);
  await server.paas('destroy slow');
});

test('COMPOSE_FILE names the files, and no Dockerfile stands in for one that is missing', async () => {
  const named = await server.repo(
    'named',
    probeImage('', {
      ENV: 'COMPOSE_FILE=deploy/base.yml:deploy/live.yml\n',
      'deploy/base.yml': 'services: { site: { build: .., ports: [80:3000], environment: { MODE: base } } }',
    }),
  );
  await expectFailure(named.push(), 'COMPOSE_FILE names deploy/live.yml, and there is no such file');
  await named.change({ 'deploy/live.yml': 'services: { site: { environment: { MODE: live } } }' });
  expect(await environmentOf(server, 'named')).toMatchObject({ MODE: 'live' });
  await server.paas('destroy named');
});

test('data in a committed folder is warned of, and lasts with PAAS_PERSIST', async () => {
  const file = (flags) =>
    `services:\n  cache:\n    build: { dockerfile_inline: FROM redis }\n    command: redis-server --appendonly yes ${flags}\n    volumes: [./store:/data]\n`;
  const stored = await server.deploy('stored', {
    'compose.yaml': file(''),
    'store/README': '',
    ENV: QUICK_WORKERS,
  });
  expect(stored.output).toContain('what cache stores in /data is lost when it is replaced');
  await server.paas('run stored cache redis-cli -h cache set note kept');
  await server.paas('config:set stored PAAS_PERSIST=store');
  expect((await stored.change({ 'compose.yaml': file('--hz 5') })).output).not.toContain('warning');
  expect(await server.paas('run stored cache redis-cli -h cache get note')).toBe('kept\n');
  await server.paas('destroy stored');
});

test('a context may be a git URL, and neither it nor a mount follows a link out of the repo, even in a submodule', async () => {
  const forge = await startForge(server);
  onTestFinished(forge.stop);
  const library = await forge.repo('library', {
    'real/note': 'inside',
    'real/Dockerfile': 'FROM redis\nCOPY note /cloned\nCOPY . /all',
    'real/.dockerignore': 'Dockerfile\n',
  });
  symlinkSync('/etc', join(library.folder, 'out'));
  symlinkSync('real', join(library.folder, 'in'));
  await library.commit({});
  await library.publish();
  const linked = await server.repo('linked', { ENV: QUICK_WORKERS });
  await succeeded(linked.git(['submodule', 'add', library.url, 'lib']));
  symlinkSync('/etc', join(linked.folder, 'out'));
  const tryWith = (context, mounted) =>
    linked.tryChange({
      'compose.yaml': `services:
  cache:
    build: { context: ${context}, dockerfile_inline: "FROM redis\\nCOPY . /copied" }
    volumes: [./${mounted}:/mounted:ro]
`,
    });
  await expectFailure(tryWith('out', 'lib/in'), 'compose.yaml, line 3: out leads out of the repo');
  for (const paths of [
    ['lib/out', 'lib/in'],
    ['lib/in', 'lib/out/hosts'],
  ])
    await expectFailure(
      tryWith(...paths),
      /lib\/out\S* leads out of the repo, by a link in the submodule lib/,
    );
  await succeeded(tryWith('lib/in', 'lib/in'));
  expect(await server.paas('run linked cache cat /copied/note /mounted/note')).toBe('insideinside');
  await succeeded(linked.tryChange({ 'compose.yaml': 'services: { cache: { build: lib/real } }' }));
  expect(await server.paas('run linked cache ls /all')).toBe('note\n');
  await expectFailure(
    linked.tryChange({ 'compose.yaml': 'services: { cache: { build: { dockerfile: lib/out/passwd } } }' }),
    'there is no lib/out/passwd',
  );
  await expectFailure(
    linked.tryChange({ 'compose.yaml': 'include: [lib/compose.yaml]' }),
    'before it fetches the submodule lib',
  );
  await succeeded(
    linked.tryChange({
      'compose.yaml': `services: { cache: { build: { dockerfile_inline: "FROM redis\\nCOPY --from=more . /all", additional_contexts: { more: lib/real } } } }`,
    }),
  );
  expect(await server.paas('run linked cache ls /all')).toBe('note\n');
  const cloning = (folder) => ({
    'compose.yaml': `services: { cache: { build: "${library.url}#main:${folder}" } }`,
    ENV: QUICK_WORKERS,
  });
  await expectFailure(linked.tryChange(cloning('out')), 'out leads out of the repo');
  // A new app has no folder for containers yet.
  await server.deploy('cloned', cloning('real'));
  expect(await server.paas('run cloned cache cat /cloned /all/Dockerfile')).toMatch(/^insideFROM/);
  await server.paas('destroy cloned');
  const head = await server.sh(`curl -sS ${library.url}/HEAD`);
  const added = (sum) =>
    linked.tryChange({
      'compose.yaml': 'services: { cache: { build: . } }',
      Dockerfile: `FROM redis\nADD ${library.url}#main:real /repo\nADD --checksum=sha256:${sum} ${library.url}/HEAD /head\nCOPY --exclude=lib --exclude=out . /own\n`,
      '.dockerignore': 'ENV\n',
      'Dockerfile.dockerignore': 'compose.yaml\n',
    });
  await expectFailure(added('0'.repeat(64)), 'Dockerfile, line 3', 'its checksum is');
  await succeeded(added(createHash('sha256').update(`${head}\n`).digest('hex')));
  expect(await server.paas('run linked cache cat /repo/note /head')).toBe(`inside${head}\n`);
  expect(await server.paas('run linked cache ls /repo')).toBe('Dockerfile\nnote\n');
  expect(await server.paas('run linked cache ls /own')).toBe('Dockerfile\nDockerfile.dockerignore\nENV\n');
  await server.paas('destroy linked');
});

test('a job runs once in each release, and a user writes to a folder of the repo', async () => {
  const chat = await startReceiver(server);
  onTestFinished(chat.stop);
  const jobs = await server.deploy('jobs', {
    'compose.yaml': `services:
  site: { image: debian, command: httpd -f -p 3000 -h /files, expose: [3000], volumes: [./files:/files:ro] }
  seed:
    image: debian
    user: node
    command: sh -c 'printf x >>/files/count'
    restart: "no"
    volumes: [./files:/files]
  half: { image: debian, command: "sh -c 'echo began; sleep 5; exit 3'", restart: "no" }`,
    'files/count': '',
    ENV: `${QUICK_WORKERS}PAAS_NOTIFY_URL=${chat.url}/jobs\n`,
  });
  expect(jobs.output).toContain('site gets the requests');
  const runs = async () => {
    await until(
      async () => (await server.json('ps jobs')).find(({ type }) => type === 'seed').state === 'done',
    );
    return server.text('jobs', '/count');
  };
  expect(await runs()).toBe('x');
  await until(async () => (await server.json('ps jobs')).some(({ state }) => state === 'failed'));
  expect((await server.paas('logs jobs half --no-follow')).match(/began/g)).toHaveLength(1);
  await expectFailure(server.ssh('doctor'), 'jobs half.1 has failed, and stays down');
  await until(async () => (await server.maintain(), chat.texts('/jobs', 'crash-loop').length > 0));
  expect(chat.texts('/jobs', 'crash-loop')).toEqual([expect.stringContaining('half has failed')]);
  await server.paas('stop jobs');
  await server.paas('start jobs');
  expect(await runs()).toBe('x');
  await server.paas('config:set jobs OTHER=1');
  expect(await runs()).toBe('xx');
  await server.paas('destroy jobs');
});

import { createHash, randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { nginxWorkers } from '../support/load.js';
import { run, sleep, succeeded, until } from '../support/shell.js';
import {
  expectFailure,
  fallAsleep,
  probeApp,
  processesWith,
  QUICK_WORKERS,
  stateOf,
  tidied,
  uniqueMark,
  useServer,
} from '../support/suite.js';

const server = useServer();
const MARK = uniqueMark();
const data = (app, name) => `'${server.root}/data/${app}/files/${name}'`;
const processes = async (app) =>
  (await server.json(`ps ${app}`)).map(({ name, state }) => `${name} ${state}`);
const asleep = (app) => fallAsleep(server, app);

// Files in DATA_ROOT make the same release fail, or boot slowly.
const Procfile = `web: [ ! -e "$DATA_ROOT/broken" ] || export CRASH=broken; while [ -e "$DATA_ROOT/slow-$PAAS_RELEASE" ]; do sleep 0.1; done; exec node probe.cjs
worker: sleep 1000
`;
let repo;

/** The idle time is over, and the chores have had their turn. */
async function outstay() {
  await sleep(1200);
  await server.maintain();
}

beforeAll(async () => {
  repo = await server.deploy(
    'app',
    probeApp({
      Procfile: `${Procfile}cron: 0 0 1 1 * true\n`,
      ENV: `${QUICK_WORKERS}${MARK}\nPAAS_IDLE=1s\nPAAS_HEALTH_PATH=/health\nPAAS_SCALE=web=2\nNGINX_STATIC_PATHS=/files:public\n`,
      'public/note.txt': 'a note',
    }),
  );
  await server.paas('ps:scale app worker=0 cron=0');
});

test('an idle app stops its web processes alone, and neither doctor nor the watchdog wakes it', async () => {
  await server.paas('ps:scale app worker=1 cron=1');
  await server.text('app');
  await tidied(server, 'app');
  await asleep('app');
  await server.maintain();
  const doctor = await server.ssh('doctor');
  expect(doctor.status, doctor.output).toBe(0);
  expect(await server.text('app', '/files/note.txt')).toBe('a note');
  await server.paas('ps:scale app worker=2');
  expect(await processes('app')).toEqual([
    'web.1 asleep',
    'web.2 asleep',
    'worker.1 running',
    'worker.2 running',
    'cron.1 scheduled',
  ]);
  const marked = await processesWith(server, MARK);
  expect((await processesWith(server, 'PROC_TYPE=web')).filter((pid) => marked.includes(pid))).toEqual([]);
  expect(await server.paas('logs app web --no-follow')).toContain('asleep after 1s without a request');
  await server.paas('ps:scale app worker=0 cron=0');
});

test('uploads that arrive together wake it and are whole, with no reload', async () => {
  await asleep('app');
  const workers = await nginxWorkers(server);
  const [file, body] = [join(server.folder, 'body'), randomBytes(3_000_000)];
  writeFileSync(file, body);
  const sums = await Promise.all(
    Array.from({ length: 20 }, () => server.text('app', '/sum', ['--data-binary', `@${file}`])),
  );
  expect(new Set(sums)).toEqual(new Set([createHash('sha256').update(body).digest('hex')]));
  await asleep('app');
  const { url, headers } = JSON.parse(await server.text('app', '/a%2Fb//echo?c=%20', ['-X', 'DELETE']));
  expect(url).toBe('/a%2Fb//echo?c=%20');
  expect(Object.keys(headers).join()).not.toContain('paas');
  expect(await nginxWorkers(server)).toBe(workers);
});

test('a WebSocket wakes it, and keeps it awake while it is open', async () => {
  await asleep('app');
  const upgrade = ['-v', '-H', 'Connection: Upgrade', '-H', 'Upgrade: websocket'];
  const socket = run(server.curlCommand('app', '/', upgrade));
  onTestFinished(() => socket.child.kill());
  await socket.printed('101 Switching');
  await outstay();
  expect(await stateOf(server, 'app')).toBe('running');
  socket.child.kill();
  await asleep('app');
});

test('no request is lost while it falls asleep', async () => {
  // A request at each moment from before the mark is taken away until after the processes have ended.
  for (const delay of [0, 100, 200, 280, 400]) {
    expect(await server.text('app')).toBe('one');
    await sleep(1100);
    const chores = server.maintain();
    await server.sh(
      `timeout 10 sh -c 'while [ -e "$0" ]; do sleep 0.01; done' '${server.runFolder}/awake/app' || true`,
    );
    await sleep(delay);
    expect(JSON.parse(await server.text('app', '/echo', ['-d', 'whole'])).bytes).toBe(5);
    await chores;
  }
});

test('a request that basic auth refuses neither wakes it nor keeps it awake', async () => {
  await asleep('app');
  await server.paas('auth:set app ann --stdin', { input: 'secret\n' });
  expect((await server.get('app')).status).toBe(401);
  expect((await server.get('app', '/.well-known/acme-challenge/.paas-wake/app')).status).toBe(404);
  expect(await stateOf(server, 'app')).toBe('asleep');
  expect(await server.text('app', '/', ['-u', 'ann:secret'])).toBe('one');
  await sleep(1200);
  expect((await server.get('app')).status).toBe(401);
  await server.maintain();
  expect(await stateOf(server, 'app')).toBe('asleep');
  await server.paas('auth:unset app');
});

test('a change to a sleeping app goes through the health gate, and a request does not wait for that', async () => {
  const served = async () => JSON.parse(await server.text('app', '/env')).PAAS_COMMIT;
  const old = repo.head;
  await asleep('app');
  await expectFailure(server.ssh('config:set app SICK=1 PAAS_HEALTH_TIMEOUT=1'), '/health answered 500');
  expect(await processes('app')).toEqual(['web.1 asleep', 'web.2 asleep']);

  const [{ number }] = await server.json('releases app');
  const slow = data('app', `slow-v${number + 1}`);
  await server.sh(`touch ${slow}`);
  await repo.commit();
  const push = repo.push();
  await push.printed('Starting web');
  expect(await served()).toBe(old);
  await server.sh(`rm ${slow}`);
  await succeeded(push);
  expect(await served()).toBe(repo.head);
  await asleep('app');
  expect(await served()).toBe(repo.head);
});

test('one that cannot wake answers 503, logs and doctor say why, and it wakes once it can', async () => {
  await asleep('app');
  await server.sh(`touch ${data('app', 'broken')}`);
  for (const args of [[], ['-d', 'body']])
    expect(await server.get('app', '/', args)).toMatchObject({
      status: 503,
      body: 'This app could not be started.\n',
    });
  await until(async () =>
    /cannot wake: web\.\d exited at start with status 3/.test(await server.paas('logs app --no-follow')),
  );
  expect(await server.paas('logs app --no-follow')).toContain('cannot start: broken');
  await expectFailure(server.ssh('doctor'), 'app could not wake');
  await expectFailure(server.ssh('start app'), 'exited at start');
  await server.sh(`rm ${data('app', 'broken')}`);
  await until(async () => (await server.get('app')).status === 200);
  await server.paas('doctor');
});

test('an upload that nginx is still buffering keeps it awake, and unsetting the time wakes it', async () => {
  await server.deploy(
    'buffered',
    probeApp({ ENV: 'PAAS_IDLE=1s\nPAAS_SCALE=web=2\nPAAS_BUFFER_REQUESTS=true\n' }),
  );
  await asleep('buffered');
  const upload = run(server.curlCommand('buffered', '/echo', ['-T', '-']), { input: null });
  upload.child.stdin.write('ab');
  await until(async () => (await stateOf(server, 'buffered')) === 'running');
  await outstay();
  await outstay();
  upload.child.stdin.end('cd');
  expect(JSON.parse((await upload).stdout).bytes).toBe(4);

  await asleep('buffered');
  await server.paas('config:set buffered PAAS_IDLE=0');
  await outstay();
  expect(await processes('buffered')).toEqual(['web.1 running', 'web.2 running']);
});

test("previews sleep, piku's name works, and after a boot such apps start asleep", async () => {
  await server.paas('config:set --previews awake PAAS_IDLE=1h');
  await succeeded((await server.deploy('awake', probeApp())).push('main:preview/try'));
  await server.deploy('piku', probeApp({ ENV: 'UWSGI_IDLE=3600\n' }));
  await outstay();
  expect(await stateOf(server, 'piku')).toBe('running');
  await server.crashAndReturn();
  await until(async () => (await server.get('awake')).status === 200);
  const states = ['awake', 'awake--try', 'piku'].map((app) => stateOf(server, app));
  expect(await Promise.all(states)).toEqual(['running', 'asleep', 'asleep']);
  expect(await server.text('awake--try')).toBe('one');
  await server.paas('start piku');
  expect(await processes('piku')).toEqual(['web.1 running']);
});

test('satisfy any keeps an app awake, since waking would let everybody in', async () => {
  const { output } = await server.deploy(
    'office',
    probeApp({
      ENV: 'PAAS_IDLE=1s\nNGINX_INCLUDE_FILE=site.conf\n',
      'site.conf': 'satisfy any;\ndeny all;\n',
    }),
  );
  expect(output).toContain('never sleeps, because its nginx directives have "satisfy any"');
  expect((await server.get('office')).status).toBe(403);
});

import { afterEach, beforeAll, expect, onTestFinished, test } from 'vitest';
import { sql } from '../support/filled-app.js';
import { startTimedLoad } from '../support/load.js';
import { succeeded, until } from '../support/shell.js';
import { expectFailure, fixture, probeApp, useServer } from '../support/suite.js';
import { PATIENT, VmServer } from '../support/vm.js';

const server = useServer({ flags: ['--containers'] }, new VmServer());
const LEAK = { 'leak.cjs': fixture('leak.cjs') };
const CAP = /all apps together may use 6\d\d.0 MB \(paas setup --apps-memory\)/;
const SLOWLY = 600_000;

const logsOf = (app) => server.paas(`logs ${app} --no-follow`);
const kills = async () => Number(await server.sh("sed -n 's/^oom_kill //p' /proc/vmstat"));
const pidsOf = async (app) => (await server.json(`ps ${app}`)).map(({ pid }) => pid);
const destroyAfterwards = (app) =>
  onTestFinished(() => server.paas(`destroy ${app} --purge --confirm ${app}`));

async function leakUntilKilled(app) {
  const [before, began] = [await kills(), Date.now()];
  // One shell that starts no program, since each would take the leak's CPU.
  await server.sh(`mkfifo /run/pause 2>/dev/null; : >${server.root}/data/${app}/files/leak
    timeout 600 bash -c 'while [[ $(</proc/vmstat) == *"oom_kill ${before}"[!0-9]* ]]; do read -t 0.5 <>/run/pause; done; true'`);
  return (Date.now() - began) / 1000;
}

let neighbour;
beforeAll(async () => {
  await server.pauseChores();
  await server.deploy('neighbour', probeApp({ ENV: `${PATIENT}PAAS_ADDONS=postgres\n` }));
  neighbour = await pidsOf('neighbour');
});
afterEach(async () => expect(await pidsOf('neighbour')).toEqual(neighbour));

test('a worker that leaks is killed, its neighbour loses nothing, and logs, ps and an alert say so', async () => {
  destroyAfterwards('leaky');
  // Nothing listens there, so the alert stays in the outbox.
  const ENV = 'PAAS_NOTIFY_URL=http://127.0.0.1:9/\n';
  await server.deploy('leaky', { ...LEAK, Procfile: 'worker: node leak.cjs leak\n', ENV });
  await server.sh('systemctl start paas-maintain.timer');
  const stopLoad = startTimedLoad(server, 'neighbour', { clients: 1, pauseMs: 1000 });
  const seconds = [];
  for (let round = 0; round < 3; round++) seconds.push(await leakUntilKilled('leaky'));
  const { failures, slowestMs } = await stopLoad();
  await server.pauseChores();
  console.log(`killed after ${seconds} s; the neighbour's slowest answer took ${slowestMs} ms`);
  expect(failures).toEqual([]);

  expect(await logsOf('leaky')).toMatch(
    /worker.1 \| paas: a process was killed for lack of memory. It has no limit of its own/,
  );
  expect(await server.paas('ps leaky')).toMatch(CAP);
  expect(await server.json('ps leaky')).toMatchObject([{ memoryKills: { count: 3 } }]);
  expect(await logsOf('neighbour')).not.toContain('killed');
  await server.maintain();
  await server.maintain();
  const alerts = await server.sh(`cat ${server.root}/account/outbox/*`);
  expect(alerts.match(/leaky: a process of worker.1 was killed for lack of memory/g)).toHaveLength(1);
});

test('doctor names an app whose processes are outside the cap', async () => {
  const unit = 'paas-app-older@web.1.v1.a.service';
  onTestFinished(() => server.sh(`systemctl stop ${unit}`));
  await server.sh(`printf '[Service]\\nSlice=system.slice\\n' | install -D -m 644 /dev/stdin /run/systemd/system/${unit}.d/z.conf
    systemctl daemon-reload && systemd-run --unit ${unit} sleep 100000`);
  expect((await server.ssh('doctor')).output).toContain('processes of older are older than the cap');
});

test('gunicorn replaces a child that is killed at its limit, and goes on running', async () => {
  destroyAfterwards('forks');
  const source = `def app(environ, start):
    held = []
    while environ['PATH_INFO'] == '/leak': held.append(b'x' * 2**23)
    start('200 OK', []); return [b'fine']`;
  const Procfile = 'web: python3 -m gunicorn --timeout 0 -b 127.0.0.1:$PORT app:app\n';
  await server.deploy('forks', { 'app.py': source, Procfile, ENV: `${PATIENT}PAAS_MEMORY_MAX=100m\n` });
  const [master] = await pidsOf('forks');
  expect((await server.get('forks', '/leak')).status).toBe(502);
  expect(await server.text('forks')).toBe('fine');
  expect(await server.json('ps forks')).toMatchObject([{ pid: master, restarts: 0 }]);
  expect(await logsOf('forks')).toContain('Its limit is 100.0 MB (PAAS_MEMORY_MAX)');
  expect(await server.paas('config:set forks PAAS_MEMORY_MAX=2g')).toContain('cannot be reached');
});

test('a build and a run die before a larger app, and an app before a larger database', async () => {
  destroyAfterwards('large');
  const repo = await server.deploy('large', { ...LEAK, Procfile: 'worker: node leak.cjs now 340\n' });
  await until(async () => (await logsOf('large')).includes('holding'), undefined, SLOWLY);
  const large = await pidsOf('large');
  const build = JSON.stringify({ scripts: { build: 'node leak.cjs now' } });
  await expectFailure(repo.tryChange({ 'package.json': build }), 'for lack of memory');
  await expectFailure(server.ssh('run large node leak.cjs now'), 'killed for lack of memory', CAP);
  expect(await pidsOf('large')).toEqual(large);

  await repo.change({ 'package.json': null, Procfile: 'worker: node leak.cjs leak\n' });
  const hold = `SELECT set_config('held.' || chr(97 + n), repeat('x', 20000000), false) IS NULL FROM generate_series(0, 14) AS n;`;
  // Root's own client, since `addons:connect` is killed as early as `run`.
  const { DATABASE_URL } = await server.json('config:live neighbour');
  const query = server.shell(`psql -X ${DATABASE_URL}`, { input: null });
  query.child.stdin.write(`${hold}\n\\echo holding\n`);
  await until(() => query.printed('holding').catch(() => false), undefined, SLOWLY);
  await leakUntilKilled('large');
  query.child.stdin.end("SELECT 'still here';");
  expect((await query).output).toContain('still here');
});

test('a fork loop in run, or in a build, stops no push', async () => {
  const loop = 'perl -e "fork or sleep 1e6 while select(undef, undef, undef, 0.001) || 1"';
  const isFull = (slice) => async () =>
    (await server.shell(`grep -qs '^max [1-9]' /sys/fs/cgroup/paas.slice/paas-${slice}.slice/*/pids.events`))
      .status === 0;
  destroyAfterwards('bomb');
  destroyAfterwards('other');
  const bomb = await server.deploy('bomb', { 'index.html': '' });
  const other = await server.deploy('other', { Procfile: 'release: true\nstatic: .\n', 'index.html': '' });

  const running = server.ssh(`run bomb ${loop}`);
  await Promise.race([until(isFull('tasks'), undefined, SLOWLY), succeeded(running)]);
  expect((await other.change({})).output).toContain('is live');
  await server.sh('systemctl stop paas-tasks.slice');
  await running;

  const building = bomb.tryChange({ 'package.json': JSON.stringify({ scripts: { build: loop } }) });
  await until(isFull('builds'), undefined, SLOWLY);
  expect((await other.change({})).output).toContain('is live');
  await server.paas('deploy:cancel bomb');
  await expectFailure(building, 'cancelled');
  await until(async () => (await server.shell('pgrep -u paas_bomb perl')).status === 1);
});

test('a container gets all of its limit, and is killed in the place of podman', async () => {
  await server.addRegistries();
  destroyAfterwards('boxed');
  const Procfile = `fits: dd if=/dev/zero bs=90M count=1 | { head -c 1 >/dev/null; echo holding; sleep 100000; }
leaks: until rm "$DATA_ROOT/leak" 2>/dev/null; do sleep 2; done; exec dd if=/dev/zero of=/dev/null bs=500M\n`;
  const ENV = `${PATIENT}PAAS_RUNTIME=dockerfile\nPAAS_MEMORY_MAX=100m\n`;
  const before = await kills();
  await server.deploy('boxed', { Dockerfile: 'FROM debian\n', Procfile, ENV });
  await until(async () => (await logsOf('boxed')).includes('holding'), undefined, SLOWLY);
  expect(await kills()).toBe(before);
  await leakUntilKilled('boxed');
  await until(async () => (await logsOf('boxed')).includes('Its limit is 100.0 MB'));
  expect(await server.sh("dmesg | grep 'Killed process' | tail -n 1")).toContain('(dd)');
  expect(await kills()).toBe(before + 1);
  await server.sh("systemctl stop 'registry@*'");
});

test('ten small apps with PostgreSQL fit, and an upgrade does not shrink a server that is nearly full', async () => {
  const apps = ['neighbour', ...Array.from({ length: 9 }, (_, index) => `small${index}`)];
  const before = await kills();
  for (const app of apps.slice(1))
    await server.deploy(app, probeApp({ ENV: `${PATIENT}PAAS_ADDONS=postgres\n` }));
  // More than the buffers hold.
  const fill =
    "CREATE TABLE filler AS SELECT repeat('x', 1000) FROM generate_series(1, 30000); UPDATE filler SET repeat = 'y'; SHOW shared_buffers";
  for (const app of apps) expect(await sql(server, app, fill)).toBe('16MB\n');
  for (const app of apps) expect(await server.text(app)).toBe('one');
  expect(await server.paas('restart small0')).toContain('is live');
  expect(await kills()).toBe(before);
  console.log(await server.sh("grep -E '^(anon|shmem|kernel) ' /sys/fs/cgroup/paas.slice/memory.stat"));

  // As a paas without the cap has left it.
  await server.sh(`paas setup --apps-memory off && sed -i /appsMemory/d ${server.root}/host.json`);
  await server.deploy('hungry', { ...LEAK, Procfile: 'worker: node leak.cjs now 140\n' });
  await until(async () => (await logsOf('hungry')).includes('holding'), undefined, SLOWLY);
  const cap = () => server.sh('cat /sys/fs/cgroup/paas.slice/memory.max');
  expect(await server.sh('paas setup')).toContain('so they get none');
  expect([await cap(), await server.paas('doctor')]).toEqual([
    'max',
    expect.stringContaining('the apps have no cap'),
  ]);
  await expectFailure(server.shell('paas setup --apps-memory 200m'), 'would kill some');
  for (const app of ['hungry', ...apps.slice(1)]) await server.paas(`destroy ${app}`);
  await server.sh('paas setup');
  expect(Number(await cap()) / 2 ** 20).toBeGreaterThan(600);
  expect(await kills()).toBe(before);
});

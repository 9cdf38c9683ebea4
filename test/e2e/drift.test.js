import { afterAll, beforeAll, expect, test } from 'vitest';
import { startReceiver } from '../support/receiver.js';
import { succeeded, until } from '../support/shell.js';
import {
  expectFailure,
  probeApp,
  QUICK_WORKERS,
  settledProcesses,
  tidied,
  useServer,
} from '../support/suite.js';

const server = useServer();
const WEB = 'web: node probe.cjs\n';
const HELD_BUILD = `${WEB}preflight: echo building; sleep 1000\n`;
let chat;

beforeAll(async () => void (chat = await startReceiver(server)));
afterAll(() => chat?.stop());

const alerting = (app, more = '') => `${QUICK_WORKERS}PAAS_NOTIFY_URL=${chat.url}/${app}\n${more}`;
const states = async (app) =>
  Object.fromEntries((await server.json(`ps ${app}`)).map(({ name, state }) => [name, state]));

/** Runs the chores until the app's URL has had that many messages of the kind. */
const told = (app, event, count) =>
  until(
    async () => (
      await server.maintain(),
      chat.texts(`/${app}`, event).length >= count && chat.texts(`/${app}`, event)
    ),
    () => `${count} of ${event} in ${chat.texts(`/${app}`, event)}`,
  );

const signalChange = (app, signal) =>
  server.sh(
    `kill -${signal} $(sed -n 's/.*"pid": \\([0-9]*\\).*/\\1/p' '${server.runFolder}/activity/${app}.change.json')`,
  );

test('workers that a killed deploy had stopped are listed, told of, and brought back once that is possible', async () => {
  const Procfile = `${WEB}worker: trap 'until [ -e "$DATA_ROOT/go" ]; do sleep 0.1; done; exit' TERM; while :; do sleep 0.1; done\n`;
  const repo = await server.deploy(
    'jobs',
    probeApp({ Procfile, ENV: alerting('jobs', 'PAAS_STOP_TIMEOUT=300\n') }),
  );
  await repo.commit({ version: 'two' });
  const push = repo.push();
  await push.printed('Stopping worker.1');
  const ports = `'${server.root}/apps/jobs/ports.json'`;
  const intact = await server.sh(`cat ${ports} && echo broken >${ports}`);
  await signalChange('jobs', 'KILL');
  await server.sh(`touch '${server.root}/data/jobs/files/go'`);
  await push;

  expect(await told('jobs', 'recovery', 1)).toEqual([expect.stringContaining('could not be repaired')]);
  await until(async () => (await states('jobs'))['worker.1'] === 'stopped');
  await expectFailure(server.ssh('doctor'), 'ports.json is corrupt');
  await tidied(server, 'jobs');
  expect(await server.paas('logs jobs paas --no-follow')).toMatch(/a chore failed: .*ports.json is corrupt/);

  await server.sh(`cat >${ports}`, { input: intact });
  expect((await told('jobs', 'recovery', 2))[1]).toBe('jobs: it runs as it should again.');
  expect(await settledProcesses(server, 'jobs')).toMatchObject([
    { name: 'web.1', release: 1 },
    { name: 'worker.1', release: 1 },
  ]);
  expect(await server.text('jobs')).toBe('one');
  expect(await server.paas('doctor')).not.toContain('FAULT');
});

test('the chores put back what was changed behind our back, and say what it was', async () => {
  await server.deploy('edited', probeApp({ ENV: alerting('edited') }));
  await tidied(server, 'edited');
  const stopUnit = server.supervisor === 'systemd' ? "systemctl stop 'paas-app-edited@web.*' &&" : '';
  await server.sh(`${stopUnit} rm '${server.root}/apps/edited/routes/'*/current`);
  const [text] = await told('edited', 'recovery', 1);
  expect(text).toMatch(stopUnit ? 'web.1 should be running' : 'nginx does not route to v1');
  await until(async () => (await server.get('edited')).body === 'one');
  expect(await server.json('audit edited')).toContainEqual(
    expect.objectContaining({ key: 'paas', command: 'start' }),
  );
});

test('a repair that does not bring the app back is not called one, by the chores or by start', async () => {
  await server.deploy('hollow', { ...probeApp({ ENV: alerting('hollow') }), Dockerfile: null });
  await tidied(server, 'hollow');
  await server.paas('run hollow mv probe.cjs aside');
  await server.get('hollow', '/exit');
  await until(async () => (await states('hollow'))['web.1'] === 'restarting');
  await server.sh(`rm '${server.root}/apps/hollow/routes/'*/current`);
  expect(await told('hollow', 'recovery', 1)).toEqual([expect.stringContaining('could not be repaired')]);
  await expectFailure(server.ssh('start hollow'), 'web.1 exited');
  await server.maintain();
  expect(chat.texts('/hollow', 'recovery')).toHaveLength(1);
  await server.paas('deploy hollow');
  expect((await told('hollow', 'recovery', 2))[1]).toContain('runs as it should again');
});

test('a process that keeps crashing is not taken for repaired in a moment when it runs', async () => {
  const Procfile = 'web: if [ -e "$DATA_ROOT/crash" ]; then sleep 8; exit 1; fi; exec node probe.cjs\n';
  await server.deploy('shaky', probeApp({ Procfile, ENV: alerting('shaky') }));
  await tidied(server, 'shaky');
  await server.paas('run shaky touch "$DATA_ROOT/crash"');
  await server.get('shaky', '/exit');
  await until(async () =>
    (await server.json('ps shaky')).some(({ state, restarts }) => state === 'running' && restarts > 0),
  );
  await server.sh(`rm '${server.root}/apps/shaky/routes/'*/current`);
  expect(await told('shaky', 'recovery', 1)).toEqual([expect.stringContaining('could not be repaired')]);
  await server.paas('destroy shaky');
});

test('drift during a migration is told, and repaired once that has ended', async () => {
  const repo = await server.deploy('busy', probeApp({ ENV: alerting('busy') }));
  await repo.commit({ Procfile: `${WEB}release: echo migrating; sleep 1000\n` });
  const push = repo.push();
  await push.printed('migrating');
  // A unit that is masked keeps its runtime folder.
  const onSystemd = server.supervisor === 'systemd';
  const unit = 'paas-app-busy@web.1.v1.a.service';
  await server.sh(
    onSystemd
      ? `systemctl mask --runtime --now ${unit} && systemctl unmask --runtime ${unit}`
      : `rm '${server.root}/apps/busy/routes/'*/current`,
  );
  expect(await told('busy', 'recovery', 1)).toEqual([
    expect.stringContaining('The repair waits for a build'),
  ]);
  await expectFailure(server.ssh('doctor'), onSystemd ? 'web.1 should be running' : 'does not route');
  await server.paas('deploy:cancel busy');
  await push;
  expect((await told('busy', 'recovery', 2))[1]).toContain('runs as it should again');
  expect(await server.text('busy')).toBe('one');
});

/** The probe's health is `SICK` in its environment, and this one's is a file. */
const AILING = {
  Procfile: 'web: node ailing.cjs\n',
  'ailing.cjs': `require('http').createServer((_, response) => {
    response.statusCode = require('fs').existsSync(process.env.DATA_ROOT + '/sick') ? 500 : 200;
    response.end(process.env.WORD);
  }).listen(process.env.PORT, process.env.BIND_ADDRESS);`,
  Dockerfile: null,
};

test.each([
  ['its own build', 'main'],
  ["a preview's build", 'HEAD:refs/heads/preview/slow'],
])(
  'the watchdog looks after an app during %s, which can be cancelled by its name even if frozen',
  async (_, refspec) => {
    const app = refspec === 'main' ? 'building' : 'parent';
    const repo = await server.deploy(app, {
      ...AILING,
      ENV: alerting(app, 'WORD=first\nPAAS_HEALTH_PATH=/\nPAAS_HEALTH_TIMEOUT=5\n'),
    });
    if (app === 'parent') await server.paas('config:set parent WORD=second');
    await repo.commit({ Procfile: HELD_BUILD });
    const push = repo.push(refspec);
    await push.printed('building');

    if (app === 'parent') {
      expect(await server.paas('rollback parent')).not.toContain('Waiting for another change');
      expect(await server.text('parent')).toBe('first');
    }
    await server.paas(`run ${app} touch "$DATA_ROOT/sick"`);
    expect(await told(app, 'watchdog', 1)).toEqual([
      expect.stringContaining('web.1 failed its health check'),
    ]);
    await server.paas(`run ${app} rm "$DATA_ROOT/sick"`);

    await signalChange(app === 'parent' ? 'parent--slow' : app, 'STOP');
    await server.paas(`deploy:cancel ${app}`);
    await expectFailure(push, 'cancelled');
    expect((await repo.git(['ls-remote', 'paas'])).stdout).not.toContain(repo.head);
    expect((await server.json('apps')).map(({ name }) => name)).not.toContain(`${app}--slow`);
  },
);

test('a preview whose first deploy is killed is removed, since it has no branch to delete', async () => {
  const repo = await server.deploy('host', { 'index.html': 'live' });
  await repo.commit({ Procfile: HELD_BUILD });
  const push = repo.push('HEAD:refs/heads/preview/cut');
  await push.printed('building');
  await signalChange('host--cut', 'KILL');
  await push;
  await until(async () => (await server.maintain(), (await server.json('previews host')).length === 0));
  expect(await server.text('host')).toBe('live');
});

test("a rename waits for a preview's build, and takes the preview along", async () => {
  const repo = await server.deploy('before', { 'index.html': 'live' });
  const preflight = 'preflight: echo building; until [ -e "$DATA_ROOT/go" ]; do sleep 0.1; done\n';
  await repo.commit({ 'index.html': 'draft', Procfile: `static: .\n${preflight}` });
  const push = repo.push('HEAD:refs/heads/preview/one');
  await push.printed('building');
  const renaming = server.ssh('rename before after');
  await renaming.printed('Waiting for a change to before--one');
  await server.sh(`touch '${server.root}/data/before--one/files/go'`);
  await Promise.all([push, renaming].map(succeeded));
  expect([await server.text('after'), await server.text('after--one')]).toEqual(['live', 'draft']);
});

test('a restore to a new name whose client stalls can be cancelled, which frees the name', async () => {
  await expectFailure(server.ssh('deploy:cancel fresh'), 'there is no app named fresh');
  const restoring = server.ssh('restore fresh', { input: null });
  await until(async () => (await server.ssh('deploy:cancel fresh')).status === 0);
  await expectFailure(restoring, 'cancelled');
  await server.deploy('fresh', { 'index.html': 'free' });
  expect(await server.text('fresh')).toBe('free');
});

test('a staged build runs postdeploy when it goes live', async () => {
  const repo = await server.deploy('staged', probeApp({ ENV: 'PIKU_AUTO_RESTART=false\n' }));
  const { output } = await repo.change({ Procfile: `${WEB}postdeploy: echo announced\n` });
  expect(output).not.toContain('announced');
  expect(await server.paas('restart staged')).toContain('announced');
  expect(await server.paas('restart staged')).not.toContain('announced');
});

test('nginx comes back by itself after its master is killed, and what else stops the server is told', async () => {
  await server.deploy('site', { 'index.html': 'page', ENV: alerting('site') });
  const master = `$(cat '${server.supervisor === 'systemd' ? '/run' : `${server.runFolder}/nginx`}/nginx.pid')`;
  const killed = await server.sh(`echo ${master}; kill -9 ${master}`);
  await until(async () => ![killed, ''].includes(await server.sh(`echo ${master}`)));
  await until(async () => (await server.get('site')).body === 'page');
  await server.paas('domains:add site site.example.com');
  expect(await server.text('site.example.com')).toBe('page');
  if (server.supervisor !== 'systemd') return;

  const site = '/etc/nginx/sites-enabled/zz-paas.conf';
  try {
    await server.sh('systemctl stop nginx paas-wake.socket');
    expect((await succeeded(server.ssh('ps site'))).stderr).toContain('nginx is not running');
    expect(await told('site', 'nginx', 1)).toEqual([expect.stringContaining('nginx is not running')]);
    expect(await told('site', 'unit', 1)).toEqual([
      expect.stringContaining('paas-wake.socket is not running'),
    ]);
    await server.sh('systemctl start nginx');
    expect((await told('site', 'nginx', 2))[1]).toContain('serves the apps again');
    await server.sh(`mv ${site} /root && systemctl restart nginx`);
    expect((await told('site', 'nginx', 3))[2]).toContain('does not pass requests to paas');
  } finally {
    await server.sh(`mv /root/zz-paas.conf ${site}; systemctl restart nginx paas-wake.socket`);
    await server.maintain();
  }
});

test('a destroyed app and its preview leave no lock file, no result of cron and no unit', async () => {
  const repo = await server.deploy('short-lived', probeApp({ Procfile: `${WEB}cron: @daily true\n` }));
  await succeeded(repo.push('HEAD:refs/heads/preview/one'));
  const units = server.supervisor === 'systemd' ? 'systemctl list-units --plain --no-legend' : '';
  await server.sh(`touch '${server.runFolder}/cron-results/short-lived@cron.1.cron.ok'`);
  const left = () =>
    server.sh(
      `{ ls '${server.runFolder}/activity' '${server.runFolder}/cron-results'; ${units}\n} | grep 'short.*lived' || true`,
    );
  expect(await left()).toMatch(units ? /\.lock.*\.service/s : /\.lock/);
  for (const app of ['short-lived', 'short-lived--one']) await tidied(server, app);
  await server.paas('destroy short-lived --purge --confirm short-lived');
  await expect.poll(left, { timeout: 30_000 }).toBe('');
});

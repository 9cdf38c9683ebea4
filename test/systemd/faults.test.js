import { beforeAll, describe, expect, test } from 'vitest';
import { succeeded, until } from '../support/shell.js';
import { expectFailure, probeApp, settledProcesses, useServer } from '../support/suite.js';

const server = useServer();
const HELD =
  'web: node probe.cjs\nrelease: echo held; until [ -e "$DATA_ROOT/$(cat version)" ]; do sleep 0.1; done\n';
const letGo = (version) => server.sh(`touch /var/lib/paas/data/app/files/${version}`);
let repo;

beforeAll(async () => {
  repo = await server.deploy('app', probeApp());
});

test('a push, a second push and a config:set at once wait their turn, and no update is lost', async () => {
  const second = await repo.commit({ version: 'two', Procfile: HELD });
  await repo.commit({ version: 'three', Procfile: 'web: node probe.cjs\n' });
  const first = repo.push(`${second}:main`);
  await first.printed('held');
  const waiting = [repo.push(), server.ssh('config:set app A=1'), server.ssh('config:set app B=2')];
  for (const command of waiting)
    await command.printed('Waiting for another change to app (git push by admin)');
  const abandoned = server.ssh('config:set app ABANDONED=1');
  await abandoned.printed('Waiting');
  abandoned.child.kill();
  await until(async () => (await server.sh('pgrep -c -u paas ^sshd')) === '4');
  await letGo('two');
  await Promise.all([first, ...waiting].map(succeeded));
  expect(await server.text('app')).toBe('three');
  expect(JSON.parse(await server.text('app', '/env'))).toMatchObject({ A: '1', B: '2' });
  await until(async () =>
    (await server.json('audit app')).some(
      ({ detail, outcome }) => detail === 'ABANDONED' && outcome === 'failed',
    ),
  );
  expect(await server.json('config app')).toEqual({ A: '1', B: '2' });
});

test('a deploy whose client has gone finishes by itself, however much it still prints', async () => {
  await repo.commit({ version: 'four', Procfile: `${HELD.trim()}; seq 200000\n` });
  const push = repo.git(['push', 'paas', 'main'], { detached: true });
  await push.printed('held');
  process.kill(-push.child.pid, 'SIGKILL');
  await push;
  await until(async () => (await server.shell('pgrep -u paas ^sshd')).status === 1);
  await letGo('four');
  await until(async () => (await server.json('releases app'))[0].outcome === 'succeeded');
  expect(await server.text('app')).toBe('four');
  expect((await repo.push()).output).toContain('up-to-date');
});

test('corrupt requests are removed, and the next one works', async () => {
  await server.sh(`cd /run/paas/spool && echo '{"form' >1-1.json && echo '{"format":1,"app":"../x","actions":[]}' >2-2.json &&
    mkdir -p folder/inner && mkfifo fifo && ln -s /etc/shadow link && touch "$(printf 'caf\\351')"`);
  await server.paas('restart app');
  expect(await server.sh('ls -A /run/paas/spool | grep -v "^0\\|^wake"; test -s /etc/shadow')).toBe('');
});

describe('ten apps pushed at once', () => {
  const names = Array.from({ length: 10 }, (_, index) => `crowd${index}`);
  let firstAnswers;

  beforeAll(async () => {
    const repos = await Promise.all(names.map((name) => server.repo(name, probeApp({ version: name }))));
    await Promise.all(repos.map((one) => succeeded(one.push())));
    firstAnswers = await Promise.all(names.map((name) => server.text(name)));
  });

  test('each goes live with ports of its own', () => expect(firstAnswers).toEqual(names));

  test.each(['apps/crowd0/app.json', 'apps/crowd1/releases/v1.json', 'apps/crowd2/ports.json'])(
    'with %s corrupt, other apps carry on',
    async (file) => {
      const name = file.split('/')[1];
      await server.sh(`echo garbage >/var/lib/paas/${file}`);
      await expectFailure(server.ssh(`restart ${name}`), `${file} is corrupt`);
      expect(await server.text(name)).toBe(name);
      await server.paas(`config:set crowd9 NGINX_SERVER_NAME=after-${name}.example.com`);
      expect(await server.text(name)).toBe(name);
      expect(await server.paas('apps')).toContain('crowd9');
      await server.paas(`destroy ${name}`);
    },
  );
});

test.each([
  ['paas-apply.path paas-apply.service', 'paas-apply.path is not running'],
  ['nginx', 'nginx is not running'],
])('with %s stopped, a push fails with the cause and works once it is back', async (units, message) => {
  await settledProcesses(server, 'app');
  await server.sh(`systemctl stop ${units}`);
  await expectFailure(
    repo.tryChange({ version: units, Procfile: 'web: node probe.cjs\n' }),
    message,
    'systemctl',
  );
  await server.sh(`systemctl start ${units}`);
  expect(await server.text('app')).not.toBe(units);
  await succeeded(repo.push());
  expect(await server.text('app')).toBe(units);
  expect(await settledProcesses(server, 'app')).toHaveLength(1);
});

test("another site's broken config fails a change of routing, and leaves the last good one", async () => {
  const version = await server.text('app');
  await server.sh('echo "nonsense;" >/etc/nginx/conf.d/broken.conf');
  await expectFailure(
    server.ssh('config:set app NGINX_SERVER_NAME=new.example.com'),
    'nginx refused',
    'broken.conf:1',
  );
  expect(await server.text('app')).toBe(version);
  await server.sh('rm /etc/nginx/conf.d/broken.conf && systemctl restart nginx');
  expect(await server.text('app')).toBe(version);
  expect(await server.json('config app')).not.toHaveProperty('NGINX_SERVER_NAME');
});

test('with the data on another file system, a path that is in use is not made lasting by a copy', async () => {
  await server.deploy('apart', probeApp());
  const gate = '/var/lib/paas/data/apart';
  await server.sh(`cp -a ${gate} /srv/apart && mount --bind /srv/apart ${gate}`);
  await server.paas('run apart mkdir var && echo rows >var/app.db');
  await expectFailure(
    server.ssh('config:set apart PAAS_PERSIST=var'),
    'on another file system',
    'stop first',
  );
  for (const command of ['stop apart', 'config:set apart PAAS_PERSIST=var', 'start apart'])
    await server.paas(command);
  expect(await server.sh(`cat ${gate}/persisted/var/app.db`)).toBe('rows');
});

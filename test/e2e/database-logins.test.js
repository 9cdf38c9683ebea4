import { once } from 'node:events';
import { beforeAll, expect, test } from 'vitest';
import { succeeded } from '../support/shell.js';
import { expectFailure, IN_FOLDER, probeApp, useServer } from '../support/suite.js';

const server = useServer();
const ask = (kind, input) => server.paas(`addons:connect shop ${kind} ${KINDS[kind].quiet}`, { input });
const SQL = { fill: 'CREATE TABLE t AS SELECT 7 AS n', read: 'SELECT n FROM t' };
const KINDS = {
  postgres: {
    ...SQL,
    quiet: '-XqAt',
    change: (password) => `ALTER USER app PASSWORD '${password}'`,
    asApp: (port, password) =>
      `PGPASSWORD=${password} psql -XqAtw -h 127.0.0.1 -p ${port} -U app -c '${SQL.read}'`,
  },
  mysql: {
    ...SQL,
    quiet: '-N',
    change: (password) => `ALTER USER app IDENTIFIED BY '${password}'`,
    asApp: (port, password) =>
      `mariadb --no-defaults -N -h 127.0.0.1 -P ${port} -u app -p${password} app -e '${SQL.read}'`,
  },
  redis: {
    fill: 'set n 7',
    read: 'get n',
    quiet: '',
    change: (password) => `config set requirepass ${password}`,
    asApp: (port, password) => `REDISCLI_AUTH=${password} redis-cli -p ${port} get n`,
  },
};
const portOf = async (kind) => (await server.json('addons shop')).find(({ name }) => name === kind).port;
const readAsApp = async (kind, password) =>
  server.paas(`run shop ${KINDS[kind].asApp(await portOf(kind), password)}`);
const exported = async (kind) => (await succeeded(server.ssh(`addons:export shop ${kind}`))).bytes;

beforeAll(async () => {
  await server.deploy('shop', probeApp({ ...IN_FOLDER, ENV: 'PAAS_ADDONS=postgres,mysql,redis\n' }));
  for (const [kind, { fill }] of Object.entries(KINDS)) await ask(kind, fill);
});

test.each(Object.keys(KINDS))(
  'paas needs no password of the app to reach %s, and keeps the new one',
  async (kind) => {
    await ask(kind, KINDS[kind].change('changed'));
    await server.paas('backups:create shop');
    await server.paas(`addons:import shop ${kind}`, { input: await exported(kind) });
    expect([await ask(kind, KINDS[kind].read), await readAsApp(kind, 'changed')]).toEqual(['7\n', '7\n']);
  },
);

test('a server that has no login for paas is restarted with one, once', async () => {
  for (const [kind, { change }] of Object.entries(KINDS)) await ask(kind, change('other'));
  await server.paas('run shop cd "$DATA_ROOT/.." && rm postgres/.s.PGSQL.* */own-password */url-password');
  await server.paas('restart shop');
  expect((await succeeded(server.ssh('backups:create shop'))).output.match(/is restarted/g)).toHaveLength(3);
  expect((await succeeded(server.ssh('backups:create shop'))).output).not.toContain('warning');
  for (const kind of ['postgres', 'mysql']) expect(await readAsApp(kind, 'other')).toBe('7\n');
});

test("paas's way in is closed to other apps", async () => {
  await server.deploy('other', probeApp(IN_FOLDER));
  const [postgres, mysql, redis] = await Promise.all(Object.keys(KINDS).map(portOf));
  await expectFailure(
    server.ssh(`run other psql -w -h 127.0.0.1 -p ${postgres} -U app`),
    'no password supplied',
  );
  await expectFailure(
    server.ssh(`run other mariadb --no-defaults -h 127.0.0.1 -P ${mysql} -u _paas`),
    'denied',
  );
  expect(await server.paas(`run other redis-cli -p ${redis} auth _paas ''`)).toContain('WRONGPASS');
  const data = `${server.root}/data/shop`;
  expect(await server.sh(`cd '${data}' && stat -c %a postgres/.s.PGSQL.${postgres} */own-password`)).toBe(
    '700\n600\n600',
  );
  if (server.supervisor === 'systemd')
    await expectFailure(server.ssh(`run other psql -w -h ${data}/postgres -p ${postgres} -U app`), 'denied');
});

test('a backup waits for an import, whether that succeeds or is cancelled while it reads', async () => {
  const dump = await exported('redis');
  for (const isCancelled of [false, true]) {
    const importing = server.ssh('addons:import shop redis', { input: null });
    importing.child.stdin.write(dump.subarray(0, 20));
    await importing.printed('Reading the dump');
    const backingUp = server.ssh('backups:create shop');
    await backingUp.printed('waiting for an import');
    if (isCancelled) await server.paas('deploy:cancel shop');
    importing.child.stdin.end(dump.subarray(20));
    await (isCancelled ? expectFailure(importing, 'cancelled', 'Nothing was changed') : succeeded(importing));
    expect((await succeeded(backingUp)).stdout).toContain('Stored backup');
  }
});

test('an import waits for a backup, and can be cancelled meanwhile', async () => {
  await server.paas('run shop head -c 20M /dev/urandom >"$DATA_ROOT/large"');
  const input = await exported('redis');
  const backingUp = server.ssh('backup shop');
  await once(backingUp.child.stdout, 'data');
  backingUp.child.stdout.pause();
  const importing = server.ssh('addons:import shop redis', { input });
  await importing.printed('Waiting for a backup');
  await server.paas('deploy:cancel shop');
  await expectFailure(importing, 'cancelled');
  backingUp.child.stdout.resume();
  await succeeded(backingUp);
  await server.paas('run shop rm "$DATA_ROOT/large"');
});

import { closeSync, openSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { contentsOf, fillApp, sql } from '../support/filled-app.js';
import { succeeded, until } from '../support/shell.js';
import { expectFailure, newServer, probeApp, QUICK_WORKERS, useServer } from '../support/suite.js';

const server = useServer();

const CLUSTER = `CREATE ROLE analyst LOGIN PASSWORD 'secret' IN ROLE tenant; CREATE EXTENSION pgcrypto;
  CREATE DATABASE "second one" OWNER analyst TEMPLATE template0 ENCODING 'LATIN1' LOCALE 'C';
  ALTER ROLE analyst IN DATABASE app SET work_mem = '7MB'; ALTER SYSTEM SET max_connections = 33;
  ALTER SYSTEM SET search_path = '$user', public, 'it''s';
  CREATE TABLE moves (amount int); CREATE MATERIALIZED VIEW owners AS SELECT owner FROM t;
  ALTER DATABASE app SET statement_timeout = '20s';`;

/** Without what differs from dump to dump, or from server to server. */
const wholeCluster = async (on) =>
  (await on.paas('run shop pg_dumpall -d "$DATABASE_URL" | sed "/^COPY public.moves/,/^\\\\\\\\.$/d"'))
    .split('\n')
    .filter((line) => !/^(\\(un)?restrict|ALTER ROLE app WITH)/.test(line));

test('an app that holds everything, backed up under writes, is the same on another host', async () => {
  await fillApp(server, 'shop', {
    Procfile: `web: node probe.cjs
journal: python3 ledger.py "$DATA_ROOT/ledger.db" delete
wal: python3 ledger.py storage/ledger.db wal
rows: while sleep 0.2; do psql -q "$DATABASE_URL" -c 'INSERT INTO moves VALUES (1), (-1)'; done
`,
    ENV: `PAAS_ADDONS=postgres,redis\nPAAS_PERSIST=storage\n${QUICK_WORKERS}`,
    'storage/seed': 'deleted later',
  });
  await sql(server, 'shop', CLUSTER);
  await sql(
    server,
    'shop',
    "CREATE TABLE notes (t text); INSERT INTO notes VALUES (E'CREATE ROLE app;')",
    'second%20one',
  );
  await server.paas('run shop rm storage/seed && echo upload >storage/upload');
  await server.paas('auth:set shop visitor --stdin', { input: 'letmein\n' });
  await until(async () => Number(await sql(server, 'shop', 'SELECT count(*) FROM moves')) > 0);

  const { bytes, stderr } = await succeeded(server.ssh('backup shop'));
  expect(stderr.replace(/^Wrote .*\n/gm, '')).toBe('');
  const before = { ...(await contentsOf(server, 'shop')), cluster: await wholeCluster(server) };
  await server.paas('stop shop');

  const other = newServer();
  onTestFinished(() => other.stop());
  await other.start();
  if (other.supervisor === 'systemd') {
    await other.sh('mv /usr/bin/redis-server /root');
    await expectFailure(other.ssh('restore shop', { input: bytes }), 'apt-get install redis-server');
    expect(await other.json('apps')).toEqual([]);
    await other.sh('mv /root/redis-server /usr/bin');
  }
  await other.paas('restore shop', { input: bytes });
  expect({ ...(await contentsOf(other, 'shop')), cluster: await wholeCluster(other) }).toEqual(before);
  expect(before.cluster).toContain('CREATE ROLE app;');
  expect(
    await sql(
      other,
      'shop',
      'SELECT count(*) > 0, sum(amount) FROM moves; SHOW max_connections; SHOW search_path',
    ),
  ).toBe(`t|0\n33\n"$user", public, "it's"\n`);
  expect(
    await other.paas(
      'run shop for db in "$DATA_ROOT" storage; do python3 ledger.py "$db/ledger.db" check; done; ls storage/ | grep -v ledger',
    ),
  ).toBe('ok 5000 0\nok 5000 0\nupload\n');
  expect([
    (await other.get('shop')).status,
    await other.text('shop', '/', ['-u', 'visitor:letmein']),
  ]).toEqual([401, 'one']);
});

test('what cannot be held fails the backup, and is named', async () => {
  await sql(server, 'shop', 'ALTER DATABASE "second one" ALLOW_CONNECTIONS false');
  const { bytes, stderr, status } = await server.ssh('backup shop');
  expect([status, stderr]).toEqual([
    1,
    expect.stringContaining('ALTER DATABASE "second one" ALLOW_CONNECTIONS true'),
  ]);
  await expectFailure(server.ssh('restore part', { input: bytes }), 'cut short');
});

test('output that meets a full disk is a failure: on the server, through the client and through ssh', async () => {
  const repo = await server.deploy('small', probeApp());
  const full = openSync('/dev/full', 'w');
  onTestFinished(() => closeSync(full));
  const stdio = ['ignore', full, 'pipe'];
  await expectFailure(server.client(repo, ['backup'], { stdio }), 'its disk is full');
  // ssh shows no more of what the server says, either.
  await expectFailure(server.ssh('backup small', { stdio }));
  await expectFailure(server.shell('paas config:live small >/dev/full'), 'its disk is full');

  // The limit falls within the last write, which is then only partly made.
  const size = Number(await server.sh('paas backup small | wc -c'));
  const limited = `f=$(mktemp); trap '' XFSZ; prlimit --fsize=${size - 100} paas backup small >$f; s=$?; rm $f; exit $s`;
  await expectFailure(server.shell(limited), 'could not be written whole');
});

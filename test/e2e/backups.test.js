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
const wholeCluster = async (on, app = 'shop') =>
  (await on.paas(`run ${app} pg_dumpall -d "$DATABASE_URL" | sed "/^COPY public.moves/,/^\\\\\\\\.$/d"`))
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

const UNLOADABLE = `CREATE EXTENSION unaccent; CREATE SCHEMA "My tools"; SET search_path = public, "My tools";
  CREATE FUNCTION plain(text) RETURNS text LANGUAGE sql IMMUTABLE AS $$SELECT unaccent('unaccent', $1)$$;
  CREATE TABLE "My tools".zones (name text); INSERT INTO zones VALUES ('north');
  CREATE FUNCTION is_zone(text) RETURNS boolean LANGUAGE sql AS $$SELECT $1 IN (SELECT name FROM zones)$$;
  DO $$ BEGIN IF current_setting('server_version_num')::int >= 170000 THEN
    ALTER FUNCTION plain SET search_path FROM CURRENT; ALTER FUNCTION is_zone SET search_path FROM CURRENT; END IF; END $$;
  CREATE FUNCTION gone(text) RETURNS text LANGUAGE sql IMMUTABLE AS 'SELECT $1';
  CREATE FUNCTION stale(text) RETURNS text LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RETURN public.gone($1); END';
  CREATE INDEX stale_names ON zones (stale(name)); DROP FUNCTION gone;
  CREATE DOMAIN future AS timestamptz CONSTRAINT ahead CHECK (VALUE > now());
  CREATE TABLE "A name" (n text, bare text GENERATED ALWAYS AS (plain(n)) STORED, zone text CONSTRAINT known CHECK (is_zone(zone)),
    due timestamptz CONSTRAINT soon CHECK (due > CURRENT_TIMESTAMP), ends future) PARTITION BY LIST (zone);
  CREATE TABLE "A part" PARTITION OF "A name" DEFAULT; COMMENT ON CONSTRAINT known ON "A name" IS 'It''s known';
  INSERT INTO "A name" (n, zone, due, ends) VALUES ('Zoë', 'north', now() + '1 ms', now() + '1 ms');
  CREATE INDEX ON "A name" (plain(n));
  CREATE TABLE lines (t text); CREATE MATERIALIZED VIEW ratio AS SELECT 1 / (2 - count(*)) FROM lines;
  INSERT INTO lines VALUES ('-- Name: m; Type: MATERIALIZED VIEW DATA;'), ('REFRESH MATERIALIZED VIEW m;');
  CREATE MATERIALIZED VIEW known AS SELECT is_zone('north');
  CREATE FUNCTION renew() RETURNS void LANGUAGE sql AS $$\nREFRESH MATERIALIZED VIEW known;\n$$;`;

test('databases that PostgreSQL dumps but would not load come back with every row', async () => {
  await server.deploy('odd', { 'index.html': 'odd', ENV: 'PAAS_ADDONS=postgres\n' });
  await sql(server, 'odd', 'CREATE DATABASE more');
  for (const database of ['app', 'more']) await sql(server, 'odd', UNLOADABLE, database);
  const before = await wholeCluster(server, 'odd');
  const { bytes } = await succeeded(server.ssh('backup odd'));
  const { output } = await succeeded(server.ssh('restore odd --confirm odd', { input: bytes }));
  expect(output.match(/(?<=warning: )[^:]*/g).sort()).toEqual(
    ['app', 'more']
      .flatMap((name) => [
        `an index in ${name} is left out`,
        `the check ahead of future in ${name} holds for new rows only`,
        `the check soon of "A name" in ${name} holds for new rows only`,
        `the view public.ratio in ${name} has no rows until it is refreshed`,
      ])
      .sort(),
  );
  const after = await wholeCluster(server, 'odd');
  const lost = before.filter((line) => !after.includes(line));
  expect(
    lost.filter(
      (line) => !/CONSTRAINT (ahead|soon|known) CHECK|ratio|stale_names|DOMAIN public.future/.test(line),
    ),
  ).toEqual([]);
  for (const database of ['app', 'more']) {
    const checks = `SELECT conname, convalidated, obj_description(oid) FROM pg_constraint
      WHERE conname IN ('ahead', 'known', 'soon') AND coninhcount = 0 ORDER BY 1; TABLE known`;
    expect(await sql(server, 'odd', checks, database)).toBe("ahead|f|\nknown|t|It's known\nsoon|f|\nt\n");
  }
});

test('what cannot be held fails the backup, and is named', async () => {
  await server.deploy('closed', { 'index.html': '', ENV: 'PAAS_ADDONS=postgres\n' });
  await sql(server, 'closed', 'CREATE DATABASE "second one" ALLOW_CONNECTIONS false');
  await server.paas('stop closed');
  const { bytes, stderr, status } = await server.ssh('backup closed');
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

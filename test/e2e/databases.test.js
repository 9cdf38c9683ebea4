import { gzipSync } from 'node:zlib';
import { beforeAll, expect, test } from 'vitest';
import { AS_TENANT, POLICY } from '../support/filled-app.js';
import { succeeded, until } from '../support/shell.js';
import { expectFailure, fixture, IN_FOLDER, probeApp, useServer } from '../support/suite.js';

const server = useServer();
const QUIET = { postgres: '-XqAt', mysql: '-N', redis: '' };
const ask = (app, kind, input) => server.paas(`addons:connect ${app} ${kind} ${QUIET[kind]}`, { input });
const exported = async (app, kind) => (await succeeded(server.ssh(`addons:export ${app} ${kind}`))).bytes;
const imported = (app, kind, input) => server.ssh(`addons:import ${app} ${kind}`, { input });
const dataFolders = (app) =>
  server.sh(
    `cd '${server.root}/data/${app}' && ls -d * .restores/*/* 2>/dev/null | sed 's,/.*/,/,' | LC_ALL=C sort`,
  );

const MARIADB_FACTS = `SELECT name, hex(photo) FROM people; SELECT count(*) FROM names; SELECT twice(2), nextval(tickets) > 0;
  INSERT INTO people (name) VALUES ('x'); DELETE FROM people WHERE name = 'x'; SELECT count(*) > 1 FROM log;
  SELECT count(*) FROM prices FOR SYSTEM_TIME ALL; SELECT * FROM other.o; SHOW GRANTS FOR reader;
  SELECT count(*) FROM information_schema.events; SELECT CONVERT_TZ('2026-01-01', 'UTC', 'Europe/Berlin');`;
let facts;

async function addDatabases(app) {
  await server.paas(`config:set ${app} A=1`);
  await expectFailure(server.ssh(`addons:connect ${app} mysql`), `addons:create ${app} mysql`);
  expect(await server.paas(`addons:create ${app} mysql`)).toContain('DATABASE_URL');
  expect(await server.paas(`addons:create ${app} postgres`)).toContain('POSTGRES_URL');
  await server.paas(`addons:create ${app} redis`);
}

beforeAll(async () => {
  await addDatabases('shop');
  await ask('shop', 'postgres', `${POLICY} CREATE DATABASE other;\n\\c other\nCREATE TABLE o AS SELECT 7;`);
  await ask('shop', 'mysql', fixture('mariadb.sql'));
  await ask('shop', 'redis', 'set greeting hello');
  await server.deploy('shop', probeApp(IN_FOLDER));
  facts = await ask('shop', 'mysql', MARIADB_FACTS);
});

test('a database can be filled before the first deploy, and the second one has a variable of its own', async () => {
  for (const kind of ['postgres', 'mysql'])
    await expectFailure(
      server.ssh(`addons:connect shop ${kind}`, { input: 'SELECT nothing; SELECT 1;' }),
      'nothing',
    );
  const silent = server.ssh('addons:connect shop redis', { input: null });
  await silent.printed('use ssh -t');
  silent.child.stdin.end('get greeting\n');
  expect((await silent).stdout).toBe('hello\n');

  const { DATABASE_URL, POSTGRES_URL } = await server.json('config:live shop');
  expect([DATABASE_URL, POSTGRES_URL].map((url) => new URL(url).protocol)).toEqual(['mysql:', 'postgresql:']);
  const { port, password } = new URL(DATABASE_URL);
  const login = `run shop mariadb --no-defaults -h 127.0.0.1 -P ${port} -N`;
  expect(
    await server.paas(`${login} -u app -p${password} --ssl -e "SHOW STATUS LIKE 'Ssl_version'"`),
  ).toContain('TLS');
  for (const user of ['app', 'root'])
    await expectFailure(server.ssh(`${login} -u ${user} -e 'DO 0'`), 'denied');
  expect((await server.sh('ps -eww -o args')) + (await server.paas('audit'))).not.toContain(password);
});

test('a backup holds all of a MariaDB, which also outlasts a power cut and a newer server', async () => {
  // An import leaves such a view out.
  await ask(
    'shop',
    'mysql',
    'CREATE TABLE gone (a int); CREATE OR REPLACE VIEW stale AS SELECT a FROM gone; DROP TABLE gone',
  );
  expect(facts).toMatch(/^Zoë 🚀\t00FF0A\n1\n4\t1\n1\n2\n7\n.*GRANT SELECT.*\n1\n2026-01-01 01:00:00\n$/s);
  await server.paas(`run shop echo 'max_connections = 77' >>"$DATA_ROOT/../mysql/my.cnf"`);
  const { bytes, stderr } = await succeeded(server.ssh('backup shop'));
  expect(stderr).toContain('the view app.stale names something that is gone');
  await server.paas('restore copy', { input: bytes });
  expect(await ask('copy', 'mysql', `${MARIADB_FACTS} SELECT @@max_connections`)).toBe(`${facts}77\n`);
  expect(await server.json('addons copy')).toMatchObject([
    { variable: 'DATABASE_URL' },
    { variable: 'POSTGRES_URL' },
    {},
  ]);
  await server.paas('destroy copy --purge --confirm copy');

  const info = '"$DATA_ROOT"/../mysql/data/m*_upgrade_info';
  await server.paas(`run shop printf 10.5.1-MariaDB | tee ${info} && sync`);
  await server.crashAndReturn();
  expect(await ask('shop', 'mysql', MARIADB_FACTS)).toBe(facts);
  await until(async () => !(await server.paas(`run shop cat ${info}`)).startsWith('10.5.'));
});

test('an import replaces the database app and keeps all else, and can be undone', async () => {
  const dumps = {};
  for (const kind of Object.keys(QUIET)) dumps[kind] = await exported('shop', kind);
  await ask(
    'shop',
    'postgres',
    'DELETE FROM t; CREATE TABLE later (); INSERT INTO t (owner) VALUES (current_user)',
  );
  await ask('shop', 'mysql', 'DELETE FROM people; CREATE TABLE later (a int)');
  await ask('shop', 'redis', 'set greeting later');
  const [before, config] = [await server.text('shop', '/pid'), await server.json('config:live shop')];
  for (const kind of Object.keys(QUIET)) await succeeded(imported('shop', kind, gzipSync(dumps[kind])));

  expect(await server.text('shop', '/pid')).not.toBe(before);
  expect(await server.json('config:live shop')).toEqual(config);
  expect(await ask('shop', 'postgres', `SELECT to_regclass('later'); ${AS_TENANT}\n\\c other\nTABLE o`)).toBe(
    '\ntenant\n7\n',
  );
  expect(await ask('shop', 'mysql', `${MARIADB_FACTS} SHOW TABLES LIKE 'later'`)).toBe(facts);
  expect(await ask('shop', 'redis', 'get greeting')).toBe('hello\n');
  for (const greeting of ['later', 'hello']) {
    await server.paas('addons:undo shop redis');
    expect(await ask('shop', 'redis', 'get greeting')).toBe(`${greeting}\n`);
  }

  const [folders, running] = [await dataFolders('shop'), await server.json('ps shop')];
  const half = (bytes) => bytes.subarray(0, bytes.length / 2);
  for (const [kind, input, message] of [
    ['postgres', '', 'the dump is empty'],
    ['postgres', dumps.postgres.subarray(0, -20), 'end of file'],
    ['postgres', half(gzipSync(dumps.postgres)), 'damaged or cut short'],
    ['postgres', 'CREATE TABLE a (); <Error>AccessDenied</Error>', 'syntax error'],
    ['postgres', '--\r\n-- PostgreSQL database dump\r\n--\r\nCREATE TABLE a ();', 'cut short'],
    ['postgres', '-- pg_dump: command not found\n', 'makes no table'],
    ['postgres', Buffer.from('\ufeffCREATE TABLE a ();', 'utf16le'), 'UTF-16'],
    ['mysql', Buffer.from('fd377a585a000004', 'hex'), /xz -dc|cut short: xz/],
    ['mysql', dumps.mysql.toString().replaceAll('\n', '\r'), /makes no table|cut short/],
    ['postgres', '\\connect a\n\\connect b\n', 'several databases'],
    ['mysql', half(dumps.mysql), 'cut short'],
    ['mysql', 'DROP DATABASE other; USE `a`;\nUSE `b`;\nUSE `c`;', 'several databases'],
    [
      'postgres',
      dumps.postgres.subarray(0, 200),
      /^error: the dump is damaged[^\n]*\nIf it was written through a terminal/m,
    ],
    ['redis', half(dumps.redis), 'cut short'],
    ['redis', dumps.mysql, 'not an RDB file'],
  ])
    await expectFailure(imported('shop', kind, input), message, 'Nothing was changed');
  expect(await dataFolders('shop')).toBe(folders);
  expect((await server.json('ps shop')).map(({ pid }) => pid)).toEqual(running.map(({ pid }) => pid));
});

test('dumps of other servers move in: their owners, names and extras do not matter', async () => {
  await addDatabases('moved');
  await server.deploy('moved', { 'index.html': '' });
  const { output } = await succeeded(imported('moved', 'postgres', fixture('heroku.sql')));
  expect(output).toContain('the role analyst, so that was made');
  expect(
    await ask(
      'moved',
      'postgres',
      `SELECT body FROM notes WHERE email = 'ANN@example.com'; SHOW work_mem;
      SELECT tableowner FROM pg_tables WHERE tablename = 'notes'; SELECT to_regrole('u7f3k'), to_regnamespace('_heroku')`,
    ),
  ).toBe('CREATE SCHEMA kept;\n5MB\napp\n|\n');
  const asFolder = 'pg_dump -Fd -f 2030/shop "$POSTGRES_URL" && tar -cz 2030';
  const packed = await succeeded(server.ssh(`run moved cd "$(mktemp -d)" && mkdir 2030 && ${asFolder}`));
  await ask('moved', 'postgres', 'DROP TABLE notes CASCADE');
  await succeeded(imported('moved', 'postgres', packed.bytes));
  expect(await ask('moved', 'postgres', "SELECT to_regclass('notes')")).toBe('notes\n');
  const unloadable = fixture('mysql8.sql').replace('`body` text', '`body` text DEFAULT (uuid_to_bin(1))');
  expect(await expectFailure(imported('moved', 'mysql', unloadable), 'uuid_to_bin')).not.toContain('lacks');
  const said = (await succeeded(imported('moved', 'mysql', fixture('mysql8.sql')))).output;
  // MariaDB 11.4 and later have that collation.
  const known = await ask('moved', 'mysql', "SHOW COLLATION LIKE 'utf8mb4_0900_ai_ci'");
  expect(said.includes('lacks the collation utf8mb4_0900_ai_ci')).toBe(known === '');
  expect(await ask('moved', 'mysql', "SELECT body FROM recent WHERE title = 'ZOE'")).toBe(
    'utf8mb4_0900_ai_ci\n',
  );

  // What was replaced goes after a week, or with its add-on.
  await succeeded(imported('moved', 'redis', await exported('moved', 'redis')));
  await expectFailure(server.ssh('addons:upgrade moved mysql'), 'needs no such step');
  await server.paas('addons:destroy moved mysql --confirm moved');
  await server.sh(
    `sed -i -E 's/("replacedAt": )[0-9]+/\\11/' '${server.root}/backups/moved/'replaced-*.json`,
  );
  expect(await dataFolders('moved')).toBe('.restores/postgres\n.restores/redis\nfiles\npostgres\nredis');
  await server.maintain();
  expect(await dataFolders('moved')).toBe('files\npostgres\nredis');
  await expectFailure(server.ssh('addons:undo moved postgres'), 'in the last 7 days');
});

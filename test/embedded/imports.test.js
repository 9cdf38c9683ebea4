// The dump programs are the judge: what they wrote of one database must come back as that database.
// `npm run test:dumps` also tries each flag by itself.
import { gzipSync } from 'node:zlib';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { programsOf, withDatabases } from '../support/dump-programs.js';
import { IN_ENGLISH, MARIADB_SHOP, MARIADB_FACTS, POSTGRES_SHOP } from '../support/dumped.js';
import { succeeded } from '../support/shell.js';
import { expectFailure, useServer } from '../support/suite.js';

const server = useServer();
const rarely = (list) => (process.env.PAAS_TEST_DUMPS ? list : []);
const imported = (words, input) => server.ssh(`addons:import new ${words}`, { input });
const inDokkuTgz = (command) => `mkdir backup && ${command} >backup/export && tar -cz backup`;
const IN_SWEDISH = "SELECT 'ä' > 'z' AND 'a' < 'B'";
let [old, fresh, source] = [];

const factsOf = async (programs) => ({
  postgres: await programs.postgresFacts('"Shop 1"'),
  mysql: await programs.mariadb('shop', MARIADB_FACTS),
  isSwedish: await programs.psql('app', IN_SWEDISH),
});

beforeAll(async () => {
  [old, fresh] = await Promise.all([
    withDatabases(server, 'old', '--locale sv_SE.UTF-8'),
    withDatabases(server, 'new'),
  ]);
  await old.psql(
    'app',
    `CREATE ROLE owner; CREATE ROLE reader;
    CREATE DATABASE "Shop 1" OWNER owner TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en-US';`,
  );
  await old.psql('"Shop 1"', `SET ROLE owner; ${POSTGRES_SHOP}`);
  await old.mariadb('', 'CREATE DATABASE shop; CREATE USER owner; GRANT ALL ON shop.* TO owner');
  await old.mariadb(
    'shop',
    MARIADB_SHOP.replaceAll(/CREATE (?=TRIGGER|VIEW|PROCEDURE)/g, '$&DEFINER = owner '),
  );
  source = await factsOf(old);
  expect([source.postgres.order, source.isSwedish]).toEqual([IN_ENGLISH, 't\n']);
  expect(source.mysql).toMatch(/\n7\t2020\t1\n.*\nZoë\t1\n.*It's a comment/s);
});

test('--locale is checked, and changes no database that is there', async () => {
  await expectFailure(
    server.ssh('addons:create old postgres --locale de'),
    /Its locale is sv.SE/,
    'addons:import old postgres --locale de',
  );
  await expectFailure(imported('postgres --locale english', 'x'), '"english" is not a locale');
  await expectFailure(imported('mysql --locale de', 'x'), '--locale is for postgres');
});

const pgDump = (flags) => `pg_dump ${flags} "Shop 1"`;

test.each([
  inDokkuTgz(pgDump('-Fc')),
  pgDump('--inserts --clean --disable-dollar-quoting --use-set-session-authorization'),
  `${pgDump('--column-inserts --rows-per-insert=3 --quote-all-identifiers --create --clean --if-exists -v')} | xz`,
  'pg_dumpall --clean --exclude-database=app',
  ...rarely([
    ...['', '--inserts', '--column-inserts', '-C', '-c', '-Cc', '-c --if-exists'].map(pgDump),
    ...['-O', '-Z9', '-Fc -Z0', '-Ft'].map(pgDump),
    ...['bzip2', 'zstd', 'lz4', 'gzip | gzip'].map((packer) => `${pgDump('-Fc')} | ${packer}`),
    `${pgDump('-f shop.sql')} && python3 -m zipfile -c shop.zip shop.sql && cat shop.zip`,
    `PGOPTIONS='-c standard_conforming_strings=off' ${pgDump('--inserts')}`,
    `${pgDump('-j2 -Fd -f shop')} && tar -cz shop`,
    'pg_dumpall --inserts --exclude-database=app',
  ]),
])('%s', async (command) => {
  const locale = / -[FC]|--create|dumpall/.test(command) ? '' : '--locale en-US';
  const { output } = await succeeded(imported(`postgres ${locale}`, await old.dump(command)));
  expect(output).toContain('Its locale is en-US (ICU)');
  expect(await fresh.postgresFacts('app')).toEqual(source.postgres);
  expect(await fresh.psql('app', "SELECT rolname FROM pg_roles WHERE rolsuper OR rolname = 'owner'")).toBe(
    'app\n',
  );
});

test('locales that the server lacks come from ICU, and stay for a dump that names none', async () => {
  const tables = `CREATE COLLATION public.own (provider = libc, locale = 'cs_CZ.utf8');
    CREATE TABLE public.towns (name text COLLATE pg_catalog."sk_SK.utf8"); INSERT INTO towns VALUES ('chata'), ('hora'), ('Ida');`;
  for (const [start, warning] of [
    [
      "CREATE DATABASE shop WITH ENCODING = 'UTF8' LOCALE = 'nn_NO.UTF-8';\n\\connect shop\n",
      'lacks the locale nn_NO',
    ],
    ['', 'names no locale'],
  ]) {
    const { output } = await succeeded(imported('postgres', start + tables));
    for (const said of [warning, 'Its locale is nn-NO']) expect(output).toContain(said);
    expect(
      await fresh.psql(
        'app',
        "SELECT 'å' > 'z', 'ch' > 'h' COLLATE own; SELECT name FROM towns ORDER BY name",
      ),
    ).toBe('t|t\nhora\nchata\nIda\n');
  }
});

/** An import keeps the locale and the settings that its dump does not name. */
const forgetSettings = () => fresh.psql('postgres', 'DROP DATABASE app; CREATE DATABASE app');

test("the owner's schema and settings become app's, and a dump without any leaves them", async () => {
  const warehouse = `CREATE ROLE keeper; CREATE DATABASE stock OWNER keeper; ALTER ROLE keeper IN DATABASE stock SET work_mem = '7MB';
    ALTER DATABASE stock SET timezone = 'Asia/Tokyo';\n\\c stock\nSET ROLE keeper; CREATE SCHEMA keeper; CREATE TABLE t AS SELECT 7;`;
  await old.psql('app', warehouse);
  onTestFinished(() => old.psql('app', 'DROP DATABASE stock; DROP ROLE keeper'));
  // As after an earlier import whose grants named it.
  await fresh.psql('postgres', 'CREATE ROLE keeper');
  for (const flags of ['-Fc', '--use-set-session-authorization']) {
    await succeeded(imported('postgres', await old.dump(`pg_dump ${flags} stock`)));
    expect(await fresh.psql('app', 'TABLE t; SHOW work_mem; SHOW timezone')).toBe('7\n7MB\nAsia/Tokyo\n');
  }
  await forgetSettings();
});

test('bytes in no known encoding stay in a database that can be backed up, or are refused', async () => {
  await forgetSettings();
  onTestFinished(forgetSettings);
  const dump = Buffer.from(
    "SET client_encoding = 'SQL_ASCII';\nCREATE TABLE t (a text);\nCOPY t FROM stdin;\nM\xfcller\n\\.\n",
    'latin1',
  );
  await expectFailure(imported('postgres --locale de', dump), 'line 5 of the dump', 'invalid byte sequence');
  expect((await succeeded(imported('postgres', dump))).output).toContain('with the encoding SQL_ASCII');
  expect(await fresh.psql('app', "SELECT convert_from(a::bytea, 'LATIN1') <> '', length(a) FROM t")).toBe(
    't|6\n',
  );
});

test('text that MariaDB would garble is refused, and other changes and idle events are named', async () => {
  const start = "SET sql_mode = ''; CREATE TABLE t (a varchar(6));";
  await expectFailure(
    imported('mysql', Buffer.from(`${start} INSERT INTO t VALUES ('M\xfcller');`, 'latin1')),
    'question marks',
    'SET NAMES latin1',
  );
  const more = "INSERT INTO t VALUES ('too long'); CREATE EVENT e ON SCHEDULE EVERY 1 DAY DO DELETE FROM t;";
  expect((await succeeded(imported('mysql', start + more))).output).toMatch(
    /Data truncated.*event_scheduler = ON/s,
  );
});

const mariadbDump = (flags) => `mariadb-dump $M --routines --events ${flags}`;

test.each([
  inDokkuTgz(mariadbDump('--compact --complete-insert shop')),
  mariadbDump('--all-databases --ignore-database=app --add-drop-database --skip-extended-insert --hex-blob'),
  ...rarely([
    ...['shop', '--databases shop', '--skip-comments shop', '--replace shop'].map(mariadbDump),
    ...['--skip-opt --create-options shop', '--add-drop-trigger --order-by-primary shop'].map(mariadbDump),
    mariadbDump('--single-transaction --no-autocommit --insert-ignore shop'),
  ]),
])('%s', async (command) => {
  const { output } = await succeeded(imported('mysql', await old.dump(command)));
  expect(output).not.toMatch(/names the database|MariaDB may|cut short/);
  expect(await fresh.mariadb('app', MARIADB_FACTS)).toBe(source.mysql);
});

test('a backup brings back the same text, routines and locales', async () => {
  const input = (await succeeded(server.ssh('backup old'))).bytes;
  expect((await succeeded(server.ssh('restore copy', { input }))).output).not.toContain('MariaDB may');
  expect(await factsOf(await programsOf(server, 'copy'))).toEqual(source);
});

test('a small dump that would take long is refused at once, or can be cancelled', async () => {
  let nested = Buffer.from('CREATE TABLE t ();');
  for (let layer = 0; layer < 3000; layer++) nested = gzipSync(nested);
  await expectFailure(imported('postgres', nested), 'limit of 4 times', 'Nothing was changed');

  const header = Buffer.concat([
    Buffer.from('PGDMP\x01\x10\0\x04\x08\x01\0'),
    Buffer.alloc(35),
    Buffer.from('00ffffff7f', 'hex'),
  ]);
  const endless = imported('postgres', null);
  endless.child.stdin.write(header);
  await expectFailure(endless, 'claims a text of 2147483647 bytes');

  // 64 GB, once both layers are open.
  const repeated = (bytes, times) => Buffer.concat(Array(times).fill(gzipSync(bytes)));
  const bomb = imported('mysql', repeated(repeated(Buffer.alloc(2 ** 24), 64), 64));
  await server.sh(
    `until [ "$(find '${server.root}/data/new' -name inner -size +100M)" ]; do sleep 0.1; done`,
  );
  await server.paas('deploy:cancel new');
  await expectFailure(bomb, 'cancelled', 'Nothing was changed');
  expect(
    await server.sh(
      `ls -A '${server.root}/data/new'; find /proc/[0-9]*/cwd -maxdepth 0 -lname '${server.root}/*draft*' 2>&1 || :`,
    ),
  ).not.toMatch(/draft|cwd$/m);
});

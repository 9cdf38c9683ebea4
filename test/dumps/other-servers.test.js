// Dumps of the servers that people come from, written by those servers' own programs.
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { shell, withDatabases } from '../support/dump-programs.js';
import { MYSQL_FACTS, MYSQL_SHOP, POSTGRES_SHOP } from '../support/dumped.js';
import { PROJECT, run, scratch, succeeded, until } from '../support/shell.js';
import { expectFailure, useServer } from '../support/suite.js';

const server = useServer();
const bin = (name) => join(PROJECT, 'node_modules/.cache', name, 'bin');
const imported = (words, input) => server.ssh(`addons:import new ${words}`, { input });
let fresh;
beforeAll(async () => void (fresh = await withDatabases(server, 'new')));

/** Starts a server that has only a socket, in the folder `$D`. Returns a shell that has its programs. */
function useForeign(name, start, isReady) {
  const variables = { D: scratch(name), PATH: `${bin(name)}:${process.env.PATH}` };
  const at = (command, input) => shell(command, variables, input);
  let serving;
  beforeAll(async () => {
    serving = run(['bash', '-ec', start], { cwd: variables.D, env: { ...process.env, ...variables } });
    await until(() => at(isReady).catch(() => false));
  });
  afterAll(() => (serving.child.kill(), serving));
  return at;
}

describe('MySQL 8', () => {
  const M = '--no-defaults -S "$D/socket" -u root --default-character-set=utf8mb4';
  const mysqld = 'mysqld --no-defaults --user=$(id -un) --datadir="$D/data"';
  const at = useForeign(
    'mysql-8',
    `${mysqld} --initialize-insecure && exec ${mysqld} --socket="$D/socket" --skip-networking --mysqlx=OFF --gtid-mode=ON --enforce-gtid-consistency=ON`,
    `mysql ${M} -e 'DO 0'`,
  );
  const mysql = async (input) => (await at(`mysql ${M} -N --comments --binary-mode`, input)).stdout;
  const MORE = `CREATE TABLE items (id bigint unsigned PRIMARY KEY AUTO_INCREMENT, price decimal(8,2) NOT NULL CHECK (price > 0),
      gross decimal(8,2) AS (price * 1.2) STORED NOT NULL COMMENT 'NOT NULL', half int AS (id2 DIV 2) VIRTUAL NOT NULL, id2 int DEFAULT 9,
      tags json, first varchar(20) AS (tags->>'$[0]'), hidden int INVISIBLE DEFAULT 3, flags bit(3), kind enum('a', 'b,c'),
      code varchar(9) COLLATE utf8mb4_0900_as_cs, place point NOT NULL SRID 0, made datetime(6) DEFAULT CURRENT_TIMESTAMP(6),
      KEY down (price DESC), KEY lowered ((lower(code))), KEY unseen (kind) INVISIBLE, SPATIAL KEY (place), FULLTEXT KEY (code));
    INSERT INTO items (price, tags, flags, kind, code, place) VALUES (10, '["Zoë"]', b'101', 'b,c', 'Ab', point(1, 2));`;
  const FACTS = `${MYSQL_FACTS} SELECT id, price, gross, half, json_unquote(json_extract(tags, '$[0]')), first, hidden, flags + 0, kind,
    code = 'ab', st_astext(place), made FROM items; SELECT count(*) FROM (SELECT * FROM items) AS shown NATURAL JOIN (SELECT 4 AS hidden) AS other;`;
  let source;
  beforeAll(async () => {
    await mysql(`CREATE DATABASE shop; USE shop; ${MORE} ${MYSQL_SHOP}`);
    source = await mysql(`USE shop; ${FACTS}`);
  });

  test.each([
    'shop',
    '--databases shop --single-transaction --set-gtid-purged=ON --source-data=1',
    '--all-databases --hex-blob',
    '--compact --skip-extended-insert shop',
  ])('mysqldump %s', async (flags) => {
    await succeeded(imported('mysql', (await at(`mysqldump ${M} --routines --events ${flags}`)).bytes));
    expect(await fresh.mariadb('app', FACTS)).toBe(source);
  });
});

describe('PostgreSQL 18', () => {
  const asOther = process.getuid() === 0 ? 'unshare --user --map-user=65534 --map-group=65534' : '';
  const at = useForeign(
    'postgresql-18',
    `${asOther} initdb -D data -U owner && exec ${asOther} postgres -D data -h '' -k "$D"`,
    'pg_isready -h "$D"',
  );
  const PG = '-h "$D" -U owner';
  let source;
  beforeAll(async () => {
    const make =
      "CREATE DATABASE shop TEMPLATE template0 ENCODING UTF8 LOCALE_PROVIDER icu ICU_LOCALE 'en-US';";
    await at(
      `psql ${PG} -v ON_ERROR_STOP=1 postgres`,
      `CREATE ROLE reader; ${make}\n\\c shop\n${POSTGRES_SHOP}`,
    );
    await fresh.psql('app', `CREATE ROLE reader; ${make}\n\\c shop\n${POSTGRES_SHOP}`);
    source = await fresh.postgresFacts('shop');
  });

  test.each([
    '-C shop',
    '-Fc shop',
    '-Ft shop',
    '--statistics -Fc shop',
    '-Z zstd -Fd -f shop shop && tar -c shop',
  ])('pg_dump %s', async (flags) => {
    await succeeded(imported('postgres', (await at(`pg_dump ${PG} ${flags}`)).bytes));
    expect(await fresh.postgresFacts('app')).toEqual(source);
  });
});

describe.each(['redis', 'valkey'])('a newer %s', (name) => {
  const cli = `${name}-cli -s "$D/socket"`;
  const at = useForeign(`${name}-server`, `exec ${name}-server --port 0 --unixsocket socket`, `${cli} ping`);
  const FACTS =
    'get word\nlrange list 0 -1\nhget hash a\nsismember set b\nzscore ranks a\nxrange events - +\nexpiretime word\n';

  test('its snapshot is refused with a way that works', async () => {
    await server.paas('addons:create new redis');
    await at(
      cli,
      'set word "a\\r\\nb" exat 4000000000\nrpush list 1 2\nhset hash a 1\nsadd set a b\nzadd ranks 1.5 a\nxadd events 1-1 a 1\n',
    );
    const { bytes } = await at(`${cli} --rdb dump.rdb >&2 && cat dump.rdb`);
    const said = await expectFailure(imported('redis', bytes), `the dump is from ${name} `);
    const [start, rewrite] = said.match(new RegExp(`${name}-(server|cli) .*`, 'g'));
    const commands = await at(
      `cat >dump.rdb; ${start} >&2 & trap 'kill $!' EXIT
      until { ${rewrite}\n} | grep -q started; do sleep 0.1; done
      until cat ${/Then import (.*)\./.exec(said)[1]}; do sleep 0.1; done`,
      bytes,
    );
    await succeeded(imported('redis', commands.bytes));
    expect(await server.paas('addons:connect new redis', { input: FACTS })).toBe(
      (await at(cli, FACTS)).stdout,
    );
  });
});

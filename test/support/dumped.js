// Databases that are hard to dump and load: their text, names and routines look like the SQL around them.
import fc from 'fast-check';
import { awkwardText, SEED } from './properties.js';

const LINES = [
  ...['CREATE DATABASE demo;', '\\c demo', '\\connect demo', 'CREATE SCHEMA sales;', '\\.', '\\restrict x'],
  ...['ALTER DATABASE demo SET timezone = UTC;', 'COPY t (a) FROM stdin;', 'SET default_tablespace = x;'],
  ...['-- Name: x; Type: INDEX; Schema: _heroku;', '-- Data for Name: x;', 'CREATE INDEX i ON t (a);'],
  ...['-- PostgreSQL database dump complete', 'ALTER ROLE app WITH x;', 'CREATE ROLE x;', 'DROP TABLE t;'],
  ...['USE `demo`;', 'DELIMITER ;;', 'DEFINER=`a`@`b`', 'COLLATE utf8mb4_0900_ai_ci', '`shop`.`orders`'],
  'SET @@GLOBAL.GTID_PURGED=1;',
].map((line) => `\n${line}\n`);

export const sqlLikeText = awkwardText([
  ...LINES,
  '$$',
  '$paas0$',
  '$_$',
  '--',
  '/*',
  '*/',
  '\r\n',
  "E'",
  ';',
]);

/** The first has every line. */
const TEXTS = [LINES.join(''), ...fc.sample(sqlLikeText, { seed: SEED, numRuns: 40 })];
const PEOPLE = "('Zoe'), ('adam'), ('Émile'), ('Bea')";
export const IN_ENGLISH = 'adam\nBea\nÉmile\nZoe\n';

const pgText = (text) => `'${text.replaceAll("'", "''")}'`;
const pgName = (text) => `"${text.replaceAll('"', '""')}"`;

export const POSTGRES_SHOP = `
  CREATE TABLE people (name text); INSERT INTO people VALUES ${PEOPLE};
  CREATE COLLATION numbers (provider = icu, locale = 'en-u-kn');
  CREATE TABLE posts (id serial PRIMARY KEY, body text, title text COLLATE numbers, town text COLLATE "sv-SE-x-icu",
    bytes bytea, at date CHECK (at < now()));
  INSERT INTO posts (body, bytes) VALUES ${TEXTS.map((text) => `(${pgText(text)}, convert_to(${pgText(text)}, 'UTF8'))`)};
  INSERT INTO posts (body) SELECT string_agg(body, '') || repeat('''x\\', 50000) FROM posts;
  SELECT lo_from_bytea(4000 + id, bytes) FROM posts WHERE id < 4;
  GRANT SELECT ON LARGE OBJECT 4001, 4002, 4003 TO reader; GRANT SELECT ON posts TO reader;
  CREATE SCHEMA "a; b"; CREATE TABLE "a; b"."FROM stdin;\n\\c x" ("$$" int, "--" text); INSERT INTO "a; b"."FROM stdin;\n\\c x" VALUES (1, ';');
  CREATE FUNCTION atomic(n int) RETURNS int BEGIN ATOMIC SELECT 1; SELECT CASE WHEN n > 0 THEN 1 END; END;
  CREATE RULE twice AS ON DELETE TO people DO ALSO (NOTIFY a; NOTIFY b);
  CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.title := ''stamped''; RETURN NEW; END';
  CREATE TRIGGER stamped BEFORE INSERT ON posts FOR EACH ROW EXECUTE FUNCTION stamp();
  ${TEXTS.slice(0, 8)
    .map((text, n) => {
      const name = pgName(`${n} ${text.slice(0, 12).toWellFormed()}`);
      return `CREATE TABLE ${name} (a text DEFAULT ${pgText(text)} CHECK (a <> ${pgText(text)})); COMMENT ON TABLE ${name} IS ${pgText(text)};
        CREATE INDEX i${n} ON ${name} (a) WHERE a <> ${pgText(text)};
        CREATE FUNCTION f${n}() RETURNS text LANGUAGE sql AS ${pgText(`SELECT ${pgText(text)}`)};
        CREATE MATERIALIZED VIEW v${n} AS SELECT f${n}(), ${pgText(text)}::text AS a;`;
    })
    .join('\n')}`;

const myText = (text) => `'${text.replace(/['\\]/g, '$&$&')}'`;

/** Its table `shop` has the database's name, and a column `orders` that has a table's. */
export const MARIADB_SHOP = `
  CREATE TABLE shop (id int PRIMARY KEY AUTO_INCREMENT, orders int, at timestamp NULL);
  CREATE SEQUENCE tickets;
  CREATE TABLE orders (id int DEFAULT nextval(tickets), shop int, twice int AS (id * 2) STORED, FOREIGN KEY (shop) REFERENCES shop (id));
  CREATE TABLE \`order; "log"\` (id int, name varchar(9) CHARSET latin1 COLLATE latin1_swedish_ci DEFAULT 'Zoë') ENGINE = MyISAM;
  CREATE TABLE posts (body longtext, bytes blob);
  INSERT INTO posts VALUES ${TEXTS.map((text) => `(${myText(text)}, concat(x'00ff5c27', convert(${myText(text)} USING binary)))`)}, (repeat('''x\\\\', 50000), NULL);
  SET STATEMENT sql_mode = 'NO_AUTO_VALUE_ON_ZERO' FOR INSERT INTO shop VALUES (0, 7, '2020-01-01 12:00');
  INSERT INTO orders (id, shop) VALUES (1, 0);
  CREATE VIEW counted AS SELECT shop.orders, count(*) AS n FROM shop JOIN shop.orders ON orders.shop = shop.id;
  DELIMITER //
  CREATE TRIGGER shop.logged AFTER INSERT ON shop.orders FOR EACH ROW BEGIN
    -- It's a comment; and stays.
    INSERT INTO \`shop\`.\`order; "log"\` (id) /* as; does 'this */ VALUES (NEW.id); END//
  CREATE PROCEDURE report() SELECT shop.orders, extract(YEAR FROM shop.at), shop.f0() = f0() FROM shop.shop, shop.orders o WHERE o.id = 1//
  CREATE EVENT nightly ON SCHEDULE EVERY 1 DAY STARTS '2037-12-01' DO DELETE FROM shop.orders WHERE id < 0//
  ${TEXTS.slice(0, 8)
    .map(
      (text, n) =>
        `CREATE FUNCTION f${n}() RETURNS text CHARSET utf8mb4 DETERMINISTIC RETURN ${myText(text)}//`,
    )
    .join('\n')}
  SET sql_mode = 'NO_BACKSLASH_ESCAPES'//
  CREATE FUNCTION slash() RETURNS text CHARSET utf8mb4 DETERMINISTIC RETURN concat('\\', 'shop.orders', (SELECT count(*) > 0 FROM shop.orders))//
`;

/** The same, with what only MySQL has in the place of what only MariaDB has. */
export const MYSQL_SHOP = MARIADB_SHOP.replace('CREATE SEQUENCE tickets;', '')
  .replace('nextval(tickets)', '(1 + 4)')
  .replace(/SET STATEMENT (.*) FOR (.*)/, 'SET $1; $2 SET sql_mode = DEFAULT;')
  .replace('count(*) AS n FROM shop JOIN', 'count(*) OVER () AS n FROM shop JOIN')
  .replace('ENGINE = MyISAM', '');

/** What the database holds and does, in words that do not depend on its name. */
export const MYSQL_FACTS = `
  SELECT hex(body), hex(bytes) FROM posts; SELECT id, orders, unix_timestamp(at) FROM shop; SELECT * FROM counted; CALL report();
  SELECT slash(), ${[0, 1, 2, 3, 4, 5, 6, 7].map((n) => `hex(f${n}())`)};
  INSERT INTO orders (shop) VALUES (0); SELECT name, id > 0 FROM \`order; "log"\`; DELETE FROM \`order; "log"\`; DELETE FROM orders ORDER BY id DESC LIMIT 1;`;

/** MySQL and MariaDB word these differently. */
export const MARIADB_FACTS = `${MYSQL_FACTS}
  SELECT table_name, column_name, column_type, collation_name, is_nullable, extra FROM information_schema.columns
    WHERE table_schema = database() AND table_name <> 'counted' ORDER BY 1, 2;
  SELECT replace(action_statement, concat('\`', database(), '\`'), '') FROM information_schema.triggers WHERE trigger_schema = database();
  SELECT event_name, event_definition LIKE concat('%', database(), '%') FROM information_schema.events WHERE event_schema = database();`;

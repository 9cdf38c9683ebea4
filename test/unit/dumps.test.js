import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { mysqlEditor, surveyMysql } from '../../src/extras/addons/dumps/mysql-import.ts';
import { MysqlScanner } from '../../src/extras/addons/dumps/mysql-scanner.ts';
import { readableBy } from '../../src/extras/addons/dumps/pg-archive.ts';
import { surveyPostgres } from '../../src/extras/addons/dumps/postgres-import.ts';
import { fitted, localeIn } from '../../src/extras/addons/dumps/postgres-locale.ts';
import { PsqlScanner } from '../../src/extras/addons/dumps/psql-scanner.ts';
import { edited, visit } from '../../src/extras/addons/dumps/scanner.ts';
import { sqlLikeText } from '../support/dumped.js';
import { archive } from '../support/pg-archive.js';
import { awkwardText, forAllAsync } from '../support/properties.js';

const bytes = (options) => fc.uint8Array(options).map((array) => Buffer.from(array));
const inPieces = (whole, size) =>
  Readable.from(
    Array.from({ length: Math.ceil(whole.length / size) }, (_, at) =>
      whole.subarray(at * size, (at + 1) * size),
    ),
  );
const pieceSize = fc.integer({ min: 1, max: 200 });

const entries = fc.array(
  fc.record({ name: awkwardText(), sql: fc.option(awkwardText()), needs: fc.array(fc.nat()) }),
);

test('a newer archive becomes the older one with the same content, and only where it must', () =>
  forAllAsync(fc.constantFrom(14, 15, 16), entries, bytes(), pieceSize, async (minor, listed, data, size) => {
    const given = archive(minor, listed, data);
    expect(await buffer(readableBy(15, inPieces(given, size)))).toEqual(archive(14, listed, data));
    expect(await buffer(readableBy(17, inPieces(given, size)))).toEqual(given);
  }));

test('anything else is passed on as it is, and an archive that is cut within its contents is refused', () =>
  forAllAsync(bytes(), entries, fc.nat(), pieceSize, async (other, listed, cut, size) => {
    expect(await buffer(readableBy(15, inPieces(other, size)))).toEqual(other);
    const whole = archive(16, listed, Buffer.alloc(0));
    const start = whole.subarray(0, 11 + (cut % (whole.length - 11)));
    await expect(buffer(readableBy(15, inPieces(start, size)))).rejects.toThrow('cut short');
  }));

const quoted = (quote, text) => quote + text.replaceAll(quote, quote + quote) + quote;
const escaped = (text) => `'${text.replace(/['\\]/g, '\\$&')}'`;
const inComment = (text) => `/* ${text.replace(/[*/]/g, '')} */`;

const DIALECTS = {
  psql: [
    PsqlScanner,
    (text) => `SELECT ${quoted("'", text)} AS ${quoted('"', text)};`,
    (text) => `SELECT E${escaped(text)} ${inComment(text)};`,
    (text) => `DO $end$${text}$end$;`,
    (text) => `CREATE RULE a AS (NOTIFY a; -- ${text.replace(/[\r\n]/g, '')}\nNOTIFY b);`,
  ],
  mariadb: [
    MysqlScanner,
    (text) => `SELECT ${escaped(text)} AS ${quoted('`', text)};`,
    (text) => `/*!50001 SELECT ${escaped(text)} */ ${inComment(text)};`,
    (text) => `SELECT 1 # ${text.replace(/[\r\n]/g, '')}\n;`,
  ],
};

test.each(Object.keys(DIALECTS))('statements end where they do for %s, however the dump arrives', (name) => {
  const [Scanner, ...forms] = DIALECTS[name];
  const statement = fc.tuple(fc.constantFrom(...forms), sqlLikeText).map(([form, text]) => form(text));
  return forAllAsync(fc.array(statement, { size: 'medium' }), pieceSize, async (statements, size) => {
    const found = [];
    await visit(inPieces(Buffer.from(statements.join('\n')), size), new Scanner(), ({ kind, text }) => {
      if (kind !== 'gap') found.push(Buffer.from(text, 'latin1').toString());
    });
    expect(found).toEqual(statements);
  });
});

async function forMariadb(sql) {
  const [dump, scanner, warnings] = [Buffer.from(`USE shop;\n${sql}`), new MysqlScanner(), []];
  const survey = await surveyMysql([dump]);
  const editor = mysqlEditor(scanner, { survey, collations: new Set(), warn: (text) => warnings.push(text) });
  return [String(await buffer(edited([dump], scanner, editor))).trim(), ...warnings];
}

test.each([
  ['SELECT shop.id FROM shop.shop JOIN shop.a;', 'SELECT shop.id FROM `app`.shop JOIN `app`.a;'],
  ['SELECT shop.id FROM a AS shop;', 'SELECT shop.id FROM a AS shop;'],
  ["INSERT INTO `shop`.a VALUES ('`shop`.a');", "INSERT INTO `app`.a VALUES ('`shop`.a');"],
  ['CREATE VIEW a AS SELECT 1 FROM crm.b;', expect.any(String), expect.stringContaining('the database crm')],
  [
    "CREATE PROCEDURE a() PREPARE b FROM 'DELETE FROM shop.c';",
    expect.stringContaining('shop.c'),
    expect.stringContaining('has shop in a string'),
  ],
  [
    "CREATE TABLE a (b int GENERATED ALWAYS AS (c IS NOT NULL) STORED NOT NULL COMMENT 'NOT NULL');",
    "CREATE TABLE a (b int GENERATED ALWAYS AS (c IS NOT NULL) STORED   COMMENT 'NOT NULL' CHECK (b IS NOT NULL));",
  ],
  [
    'CREATE TABLE a (b point) COLLATE utf8mb4_0900_bin;',
    expect.any(String),
    expect.stringContaining('lacks'),
    expect.stringContaining('longitude first'),
  ],
  [
    '/*!40101 SET @OLD_CHARACTER_SET_CLIENT=@@CHARACTER_SET_CLIENT */;',
    expect.any(String),
    expect.stringContaining('cut short'),
  ],
])('for MariaDB: %s', async (sql, ...outcome) => expect(await forMariadb(sql)).toEqual(outcome));

test.each([
  ["LOCALE = 'en_US.UTF-8'", 15, ['en_US.utf8'], { collate: 'en_US.UTF-8', icu: undefined }, 0],
  ["LOCALE = 'en_US.UTF-8'", 15, [], { collate: 'C.UTF-8', icu: 'en-US' }, 1],
  ["LOCALE = 'German_Austria.1252'", 15, [], { icu: 'de-AT' }, 1],
  ["LOCALE = 'en_US.UTF-8'", 14, [], { collate: 'C.UTF-8', icu: undefined }, 1],
  [
    "LOCALE_PROVIDER = builtin BUILTIN_LOCALE = 'C.UTF-8'",
    15,
    [],
    { collate: 'C.UTF-8', builtin: undefined },
    0,
  ],
])('%s, on PostgreSQL %i with the locales %j', (options, major, locales, outcome, warningCount) => {
  const warnings = [];
  const server = { major, locales: ['C', 'C.utf8', ...locales] };
  expect(fitted(localeIn(options), server, (text) => warnings.push(text))).toMatchObject(outcome);
  expect(warnings).toHaveLength(warningCount);
});

test.each([surveyPostgres, surveyMysql])(
  'a dump that ends within a transaction is cut short',
  async (survey) => {
    const begun = 'BEGIN; COMMIT;\nSTART TRANSACTION; CREATE TABLE a (b int);';
    await expect(survey([Buffer.from(begun)])).rejects.toThrow(
      'line 2 of the dump: this transaction has no COMMIT',
    );
    await expect(survey([Buffer.from(`${begun} commit;`)])).resolves.toBeDefined();
  },
);

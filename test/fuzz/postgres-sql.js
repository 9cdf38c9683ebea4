import assert from 'node:assert';
import { buffer } from 'node:stream/consumers';
import { importEditor, surveyPostgres } from '../../src/extras/addons/dumps/postgres-import.ts';
import { loadEditor } from '../../src/extras/addons/dumps/postgres-load.ts';
import { PsqlScanner } from '../../src/extras/addons/dumps/psql-scanner.ts';
import { edited } from '../../src/extras/addons/dumps/scanner.ts';
import { chunksOf } from '../support/fuzz-inputs.js';

export const samples = [
  `-- PostgreSQL database dump
\\restrict key
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
CREATE DATABASE "a b" WITH ENCODING = 'UTF8' LOCALE = 'en_US.UTF-8';
\\unrestrict key
\\connect -reuse-previous=on "dbname='a b'"
GRANT ALL ON DATABASE "a b" TO c;
-- Data for Name: t; Type: TABLE DATA;
COPY t (a) FROM stdin;
1
\\.
-- Name: i; Type: INDEX;
CREATE INDEX i ON t (a COLLATE "de_DE.utf8");
`,
  `CREATE FUNCTION f() RETURNS int BEGIN ATOMIC SELECT CASE WHEN true THEN 1 END; END;
CREATE COLLATION c (provider = libc, locale = 'cs_CZ.utf8');
ALTER TABLE t ALTER a SET (pg_attver=1); /* a /* b */ */ INSERT INTO t VALUES (E'\\'', $a$;$a$);
GRANT SELECT,MAINTAIN ON t TO c;
`,
];

export const words = [
  ...`'"();\\ \n`,
  '$a$',
  '--',
  '/*',
  '*/',
  'BEGIN ',
  'COLLATE "a"',
  '\n\\.\n',
  '$paas0',
  'SET (',
];

export async function parse(bytes) {
  const [chunks, warn] = [chunksOf(bytes), () => {}];
  const survey = await surveyPostgres(chunks);
  const load = loadEditor({ server: { major: 15, locales: ['C'] }, warn });
  await buffer(
    edited(chunks, new PsqlScanner(), importEditor({ survey, major: 15, encoding: 'UTF8', warn }, load)),
  );
  const same = await buffer(edited(chunks, new PsqlScanner(), ({ text }) => text));
  assert.ok(same.equals(bytes) || bytes.includes('\ufeff'));
}

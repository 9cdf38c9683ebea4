import type { Warn } from '../../../lib/text/user-file.ts';
import {
  collationLike,
  createDatabase,
  fitted,
  hasLocale,
  literal,
  localeIn,
  optionsIn,
  type Server,
} from './postgres-locale.ts';
import { type Editor, faultAt, type Piece } from './scanner.ts';

export const NAME = String.raw`(?:"(?:[^"]|""){1,300}"|[^\s;".(]{1,300})`;
/** Enough for any pattern that tells statements apart. */
export const headOf = (text: string): string => text.slice(0, 1000);

const oneLine = (sql: string): string => sql.replace(/\s*\n\s*/g, ' ');

/** A dump empties the search path. A function behind an index or a view may need it, as with unaccent. */
const WIDEN_PATH = oneLine(`
  SELECT set_config('search_path', concat_ws(', ', 'pg_catalog', nullif(reset_val, ''),
    (SELECT string_agg(quote_ident(nspname), ', ') FROM pg_namespace WHERE nspname !~ '^(pg_|information_schema$)')), false)
  FROM pg_settings WHERE name = 'search_path';`);

/** A check that reads the clock or another table would refuse rows that it once took. */
const DROP_CHECKS = oneLine(`
  SELECT set_config('paas.checks', coalesce(json_agg(checks)::text, '[]'), false) FROM (
    SELECT conrelid = 0 AS of_domain, quote_ident(conname) AS name, pg_get_constraintdef(oid) AS rule,
      CASE conrelid WHEN 0 THEN contypid::regtype::text ELSE conrelid::regclass::text END AS owner,
      obj_description(oid, 'pg_constraint') AS note
    FROM pg_constraint WHERE contype = 'c' AND coninhcount = 0
      AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_type'::regclass AND objid = contypid AND deptype = 'e')
      AND connamespace <> 'information_schema'::regnamespace
      AND (conbin::text ~ 'SQLVALUEFUNCTION' OR EXISTS (
        SELECT FROM regexp_matches(conbin::text, ':(?:op)?funcid ([0-9]+)', 'g') AS called, pg_proc
        WHERE pg_proc.oid = called[1]::oid AND (provolatile <> 'i' OR pronamespace <> 'pg_catalog'::regnamespace)))
  ) AS checks;
  DO $$ DECLARE one json; BEGIN
    FOR one IN SELECT json_array_elements(current_setting('paas.checks')::json) LOOP
      EXECUTE format('ALTER %s %s DROP CONSTRAINT %s',
        CASE one->>'of_domain' WHEN 'true' THEN 'DOMAIN' ELSE 'TABLE' END, one->>'owner', one->>'name');
    END LOOP;
  END $$;`);

const ADD_CHECKS = oneLine(`
  DO $$ DECLARE one json; kind text; adding text; BEGIN
    FOR one IN SELECT json_array_elements(current_setting('paas.checks')::json) LOOP
      kind := CASE one->>'of_domain' WHEN 'true' THEN 'DOMAIN' ELSE 'TABLE' END;
      adding := format('ALTER %s %s ADD CONSTRAINT %s %s', kind, one->>'owner', one->>'name', one->>'rule');
      BEGIN
        EXECUTE adding;
      EXCEPTION WHEN insufficient_resources THEN RAISE; WHEN OTHERS THEN
        EXECUTE adding || ' NOT VALID';
        RAISE INFO 'paas: the check % of % in % holds for new rows only: %', one->>'name', one->>'owner', current_database(), SQLERRM;
      END;
      IF one->>'note' IS NOT NULL THEN
        EXECUTE format('COMMENT ON CONSTRAINT %s ON %s %s IS %L', one->>'name', nullif(kind, 'TABLE'), one->>'owner', one->>'note');
      END IF;
    END LOOP;
  END $$;`);

function dollarQuoted(text: string): string {
  const taken = new Set(text.match(/\$paas\d*/g));
  let number = 0;
  while (taken.has(`$paas${number}`)) number++;
  return `$paas${number}$${text}$paas${number}$`;
}

/** Runs the statement, which the handlers know as `statement`. */
const attempt = (statement: string, handlers: string): string =>
  `DO ${dollarQuoted(`DECLARE statement text := ${dollarQuoted(statement)}; BEGIN EXECUTE statement; EXCEPTION ${oneLine(handlers)} END`)};`;

const CREATE_DATABASE = new RegExp(`^CREATE DATABASE (${NAME})`);
const CREATE_COLLATION = new RegExp(String.raw`^CREATE COLLATION ${NAME}(\.${NAME})? (?=\()`);
const COLLATION_USED =
  /\b(?:COLLATE|collation =) (?:pg_catalog\.)?(?:"([\w .@-]{2,63})"|(unicode|pg_c_utf8|pg_unicode_fast)\b)/gi;
/** Far more than a system has, and each costs a look into ICU. */
const MAX_LOCALES = 5000;

export interface LoadOptions {
  server: Server;
  /** The dump's role app does not change the server's, which has the password of its own URL. */
  keepsAppRole?: boolean;
  warn: Warn;
}

/** PostgreSQL dumps some databases that it then refuses to load, here or on another server. This has them load. */
export function loadEditor({ server, keepsAppRole, warn }: LoadOptions): Editor {
  let [heading, isInRows, isPathEmptied, isRestricted, localeCount] = ['', false, false, false, 0];
  const collations = new Set<string>();

  const countLocale = (line: number): void => {
    if (++localeCount > MAX_LOCALES)
      throw faultAt(line, `locales are named more often than the limit of ${MAX_LOCALES} times`);
  };

  function atHeading(text: string): string {
    const wasInRows = isInRows;
    [heading, isInRows] = [headOf(text), text.startsWith('-- Data for Name: ')];
    if (isInRows === wasInRows) return text;
    return `${isInRows ? (isPathEmptied ? WIDEN_PATH : '') + DROP_CHECKS : ADD_CHECKS} ${text}`;
  }

  /** An older psql lacks `\restrict`, so its promise is kept here. */
  function atCommand({ text, line }: Piece): string | null {
    if (/^\\(un)?restrict /.test(text)) return ((isRestricted = text.startsWith('\\r')), null);
    if (isRestricted) throw faultAt(line, 'a command for psql stands where the dump has forbidden those');
    if (/^\\c(onnect)?\s/.test(text)) collations.clear();
    return text;
  }

  /** In pg_catalog and under their own names, so that views, functions and the app find them. */
  function makeCollations({ text, line }: Piece): string {
    let making = '';
    for (const [, quoted, word] of text.matchAll(COLLATION_USED)) {
      const name = quoted ?? word ?? '';
      if (collations.has(name)) continue;
      collations.add(name);
      countLocale(line);
      const options = collationLike(name, server);
      if (!options) continue;
      const note = `paas: the server lacks the collation ${name}, so it was made as ${options}.`;
      making += oneLine(`DO $$ BEGIN IF NOT EXISTS (SELECT FROM pg_collation WHERE collname = '${name}') THEN
        CREATE COLLATION pg_catalog."${name}" ${options}; RAISE INFO ${literal(note)}; END IF; END $$; `);
    }
    return making;
  }

  function fitLocale({ text, line }: Piece): string {
    const [database, name = ''] = CREATE_DATABASE.exec(text) ?? [];
    const [collation] = CREATE_COLLATION.exec(text) ?? [];
    if (!database && !collation) return text;
    countLocale(line);
    if (database) {
      const locale = localeIn(text.slice(database.length));
      const fit = locale && fitted(locale, server, warn);
      return fit && fit !== locale ? createDatabase(name, fit) : text;
    }
    const { provider, locale, lc_collate: named = locale } = optionsIn(text.slice(collation?.length));
    if (!named || provider === 'icu') return text;
    if (provider === 'builtin' ? server.major >= 17 : hasLocale(server, named)) return text;
    const options = collationLike(named, server);
    if (options) warn(`the server lacks the locale ${named}, so a collation of it was made as ${options}.`);
    return options ? `${collation}${options};` : text;
  }

  function atStatement(piece: Piece): string | null {
    const { text } = piece;
    const head = headOf(text);
    if (head.startsWith("SELECT pg_catalog.set_config('search_path', '', false);"))
      return ((isPathEmptied = true), text + WIDEN_PATH);
    if (/^SET transaction_timeout /.test(head)) return null;
    if (keepsAppRole && head.startsWith('ALTER ROLE app WITH ')) return null;
    if (!/^(CREATE|ALTER|REFRESH) /i.test(head)) return text;
    if (head.startsWith('CREATE ROLE ')) return attempt(text, 'WHEN duplicate_object THEN');
    // The server's own mark on a column, which a pg_dump of an earlier minor release takes for a setting.
    if (/^ALTER .* SET \(.*pg_attver=\d+[^'"]*\);$/.test(head)) {
      const rest = text.replace(/pg_attver=\d+, |(, )?pg_attver=\d+/, '');
      return rest.endsWith('();') ? null : rest;
    }
    // Views and plain indexes can be made again from the rows, so their failure does not cost the rest.
    if (heading.includes('; Type: MATERIALIZED VIEW DATA;') && head.startsWith('REFRESH '))
      return attempt(
        text,
        `WHEN insufficient_resources THEN RAISE; WHEN OTHERS THEN
        RAISE INFO 'paas: the view % in % has no rows until it is refreshed: %', rtrim(substr(statement, 27), ';'), current_database(), SQLERRM;`,
      );
    if (!heading.includes('; Type: INDEX;') || !head.startsWith('CREATE INDEX '))
      return makeCollations(piece) + fitLocale(piece);
    return (
      makeCollations(piece) +
      attempt(
        text,
        `WHEN undefined_function OR undefined_table OR undefined_object THEN
        RAISE INFO 'paas: an index in % is left out: %. Once that is fixed, run %', current_database(), SQLERRM, statement;`,
      )
    );
  }

  return (piece) => {
    if (piece.kind === 'command') return atCommand(piece);
    if (piece.kind === 'statement') return atStatement(piece);
    const isHeading = /^-- ((Data for )?Name: |PostgreSQL database dump complete)/.test(piece.text);
    return isHeading ? atHeading(piece.text) : piece.text;
  };
}

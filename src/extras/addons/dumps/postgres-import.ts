import type { Warn } from '../../../lib/text/user-file.ts';
import { headOf, NAME } from './postgres-load.ts';
import { literal, type Locale, localeIn } from './postgres-locale.ts';
import { PsqlScanner } from './psql-scanner.ts';
import { type Editor, type Piece, severalDatabases, Transactions, visit } from './scanner.ts';

/** What has to be known before the first statement runs. */
export interface PostgresSurvey {
  /** The dumped database, if the dump names it. */
  source?: string;
  locale?: Locale;
  /** Whether pg_dumpall wrote it. */
  isCluster: boolean;
  /** Whether its text is in no known encoding. */
  isSqlAscii: boolean;
}

const ON_DATABASE = new RegExp(
  String.raw`^((?:ALTER|CREATE|DROP|COMMENT\s+ON|SECURITY LABEL FOR ${NAME} ON|(?:GRANT|REVOKE)\s[\w\s,]{1,80}\sON|ALTER\s+(?:ROLE|USER)\s+${NAME}\s+IN)\s+DATABASE\s+(?:IF EXISTS )?)(${NAME})`,
  'i',
);
const CONNECT = new RegExp(String.raw`^\\c(?:onnect)?\s+(?:-reuse-previous=\w+ )?("(?:[^"]|"")*"|[^\s;]+)`);
const AS_BYTES = "SET client_encoding = 'SQL_ASCII';";
/** Every cluster has these, and pg_dumpall lists them even if they are empty. */
const STANDARD = ['template1', 'postgres'];

const unquoted = (name: string): string =>
  (name.startsWith('"') ? name.slice(1, -1).replaceAll('""', '"') : name).toLowerCase();

function connectsTo({ kind, text }: Piece): string | undefined {
  const [, target] = (kind === 'command' && CONNECT.exec(headOf(text))) || [];
  if (!target) return undefined;
  return /^dbname='(.*)'$/.exec(unquoted(target))?.[1]?.replace(/\\(.)/g, '$1') ?? unquoted(target);
}

export async function surveyPostgres(input: AsyncIterable<Buffer>): Promise<PostgresSurvey> {
  const locales = new Map<string, Locale | undefined>();
  const databases = new Set<string>();
  const transactions = new Transactions();
  let [current, isCluster, isSqlAscii] = ['', false, false];
  await visit(input, new PsqlScanner(), (piece) => {
    const head = headOf(piece.text);
    transactions.see(piece);
    isSqlAscii ||= piece.kind === 'statement' && head.startsWith(AS_BYTES);
    if (piece.kind === 'comment') isCluster ||= /^-- PostgreSQL database cluster dump\s*$/.test(head);
    const [whole = '', verb = '', name = ''] = (piece.kind === 'statement' && ON_DATABASE.exec(head)) || [];
    const created = /^CREATE/i.test(verb) ? unquoted(name) : undefined;
    if (created) locales.set(created, localeIn(piece.text.slice(whole.length)));
    const connected = connectsTo(piece);
    current = connected ?? current;
    const named = created ?? connected;
    if (named && !STANDARD.includes(named)) databases.add(named);
    if (current && !whole && piece.kind === 'statement' && /^(CREATE|COPY|INSERT)\s/i.test(head))
      databases.add(current);
    if (databases.size > 1) throw severalDatabases(databases);
  });
  transactions.assertEnded();
  const [source] = databases;
  return { source, locale: locales.get(source ?? ''), isCluster, isSqlAscii };
}

/** These work only at Heroku. */
const OF_HEROKU =
  /Name: (SCHEMA )?"?_heroku"?;|; Schema: "?_heroku"?;|Name: "?(extension_before_drop|log_create_ext|log_drop_ext|validate_extension)"?; Type: EVENT TRIGGER/;
const SETTING = /^(SET\s|RESET\s|SELECT pg_catalog\.set_config\()/i;
/** What `--clean` begins with. The database is empty. */
const CLEANING = /^(DROP |ALTER |SELECT pg_catalog\.lo_unlink\()/;
const DATA = /^(COPY |INSERT |SELECT pg_catalog\.lowrite\()/;

interface ImportOptions {
  survey: PostgresSurvey;
  major: number;
  /** Of the database app. */
  encoding: string;
  withoutRows?: boolean;
  warn: Warn;
}

/** Has a dump load into the database app, whatever server and database it came from. `load` gets what is left. */
export function importEditor(
  { survey, major, encoding, withoutRows, warn }: ImportOptions,
  load: Editor,
): Editor {
  const { source, isCluster } = survey;
  const sourcesOwn =
    source && new RegExp(`[\\s(]"?${source.replace(/\W/g, '\\$&')}"?\\.[\\w"]{1,65}\\.[\\w"]`, 'i');
  let [isElsewhere, isInHead, isHerokus] = [isCluster, false, false];

  function noteComment(text: string): void {
    if (/^-- PostgreSQL database dump\s*$/.test(text)) isInHead = true;
    if (!/^-- ((Data for )?Name: |PostgreSQL database dump complete)/.test(text)) return;
    [isInHead, isHerokus] = [false, OF_HEROKU.test(text)];
    if (isHerokus) warn("Heroku's schema _heroku and its event triggers are left out.");
  }

  function atStatement(text: string): string | null {
    const head = headOf(text);
    const leaveOut = (note: string): null => (warn(note), null);
    const [whole, verb = '', name = ''] = ON_DATABASE.exec(head) ?? [];
    if (whole) {
      if (/^(CREATE|DROP)/i.test(verb) || (isCluster && unquoted(name) !== source) || isInHead) return null;
      if (/^ IS_TEMPLATE = true/.test(head.slice(whole.length)))
        return leaveOut('the dumped database was a template, and app is none.');
      return `${verb}app${text.slice(whole.length)}`;
    }
    if (/^SET default_tablespace /.test(head))
      return head.includes("''") ? null : leaveOut('what was in a tablespace is now in the default one.');
    // COPY would take such bytes unchecked, and no backup of them could be restored.
    if (head.startsWith(AS_BYTES)) return `SET client_encoding = ${literal(encoding)};`;
    if (SETTING.test(head)) return text;
    if (isElsewhere) return leaveOut("the roles of the dump's cluster are left out, with their passwords.");
    if (isHerokus || (isInHead && CLEANING.test(head)) || (withoutRows && DATA.test(head))) return null;
    if (/^(CREATE|ALTER|COMMENT ON) SUBSCRIPTION /.test(head))
      return leaveOut(
        "the dump's subscriptions are left out, so that two servers do not take the same changes.",
      );
    // The import ends with ANALYZE.
    if (/^SELECT \* FROM pg_catalog\.pg_restore_\w+_stats\(/.test(head)) return null;
    if (major < 17 && /^(GRANT|REVOKE|ALTER DEFAULT PRIVILEGES) [^"]*\bMAINTAIN\b[A-Z,]* ON /.test(head)) {
      warn(`PostgreSQL ${major} has no right MAINTAIN, so that is left out of the grants.`);
      return / MAINTAIN ON /.test(head) ? null : text.replace(/,MAINTAIN|MAINTAIN,/, '');
    }
    if (sourcesOwn && source !== 'app' && /^CREATE (FUNCTION|PROCEDURE) /.test(head) && sourcesOwn.test(text))
      warn(`${/^\w+ \w+ ([^(]*)/.exec(head)?.[1]} seems to name the database ${source}, which is now app.`);
    if (/^CREATE EXTENSION .* WITH SCHEMA "?heroku_ext"?;/.test(head))
      return `CREATE SCHEMA IF NOT EXISTS heroku_ext; ${text}`;
    return text.replace(/^CREATE SCHEMA (?="?(public|heroku_ext)"?;)/, 'CREATE SCHEMA IF NOT EXISTS ');
  }

  return (piece) => {
    if (piece.kind === 'comment') noteComment(headOf(piece.text));
    const connected = connectsTo(piece);
    if (connected !== undefined) isElsewhere = isCluster && connected !== source;
    let text: string | null = connected === undefined ? piece.text : '\\connect app';
    if (piece.kind === 'statement') text = atStatement(text);
    return text === null ? null : load({ ...piece, text });
  };
}

import type { Warn } from '../../../lib/text/user-file.ts';
import { qualifiersIn, renameDatabase } from './mysql-names.ts';
import { hasTwoBytes, MysqlScanner } from './mysql-scanner.ts';
import { fitTable, nearestCollation } from './mysql-tables.ts';
import { erase, nameOf, spell, type Token, tokensOf } from './mysql-tokens.ts';
import { type Editor, severalDatabases, Transactions, visit } from './scanner.ts';

/** What has to be known before the first statement runs. */
export interface MysqlSurvey {
  /** The dumped database, if the dump names it. */
  source?: string;
  /** `--compact` leaves out the settings that its rows rely on. */
  isCompact: boolean;
  /** Dump programs put back the settings that they began by saving. */
  endsEarly: boolean;
}

export const COMPACT_SETTINGS =
  "SET foreign_key_checks = 0, sql_mode = 'NO_AUTO_VALUE_ON_ZERO', time_zone = '+00:00'; ";

const SYSTEM = ['mysql', 'sys', 'information_schema', 'performance_schema'];
const OBJECTS = /^(TABLE|VIEW|TRIGGER|PROCEDURE|FUNCTION|EVENT|SEQUENCE|PACKAGE|INDEX|USER)$/;
const NAMED_IN_COMMENT =
  /^(?:-- Host: .{0,300}? {4}Database: (.{1,200}?)|-- Database: `(.{1,200})`)[ \r]{0,9}$/;
/** Up to the first name, which may be a database's. The rest is rows, and is never edited. */
const START_OF_ROWS =
  /^((?:(?:INSERT|REPLACE|UPDATE|LOW_PRIORITY|DELAYED|IGNORE|INTO)\s{1,20}){1,5})(?:(`(?:[^`]|``){1,200}`|"[^"]{1,200}"|\w{1,64})\.)?/i;
const REPLICATION =
  /^(CHANGE (MASTER|REPLICATION) |(START|STOP) (SLAVE|REPLICA)\b|SET (@ @ GLOBAL \. GTID_PURGED|GLOBAL GTID_SLAVE_POS) )/;

/** How a statement begins, with an empty word for whatever is quoted. */
const phraseOf = (tokens: Token[]): string =>
  `${tokens
    .slice(0, 8)
    .map(({ word }) => word)
    .join(' ')} `;

/** The place of the name in a statement about a whole database. */
function placeOfDatabase(tokens: Token[]): number | undefined {
  const [phrase] =
    /^(USE|(CREATE( OR REPLACE)?|ALTER|DROP) (DATABASE|SCHEMA)( IF( NOT)? EXISTS)?) /.exec(
      phraseOf(tokens),
    ) ?? [];
  return phrase?.trim().split(' ').length;
}

/** The kind of thing that a `CREATE` makes, and the last token of its name. */
function createdBy(tokens: Token[]): { kind: string; name?: Token } | undefined {
  let at = tokens[0]?.word === 'CREATE' ? tokens.findIndex(({ word }) => OBJECTS.test(word)) : -1;
  const kind = tokens[at++]?.word;
  if (tokens[at]?.word === 'IF') at += 3;
  return kind ? { kind, name: tokens[tokens[at + 1]?.word === '.' ? at + 2 : at] } : undefined;
}

export async function surveyMysql(input: AsyncIterable<Buffer>): Promise<MysqlSurvey> {
  const scanner = new MysqlScanner();
  const [databases, objects] = [new Set<string>(), new Set<string | undefined>()];
  const qualified = new Map<string, string>();
  const transactions = new Transactions();
  let commented: string | undefined;
  let [isOfDumpProgram, hasSettings, endsEarly] = [false, false, false];
  await visit(input, scanner, (piece) => {
    const { kind, text } = piece;
    transactions.see(piece);
    if (kind === 'comment') {
      const [, plain, quoted] = NAMED_IN_COMMENT.exec(text) ?? [];
      commented ??= (plain ?? quoted)?.toLowerCase();
    }
    if (kind !== 'statement' || START_OF_ROWS.test(text)) return;
    isOfDumpProgram ||= text.startsWith('/*!40101 SET @saved_cs_client');
    hasSettings ||= text.startsWith('/*!40014 SET @OLD_FOREIGN_KEY_CHECKS');
    if (text.includes('@OLD_CHARACTER_SET_CLIENT')) endsEarly = text.includes('SET @OLD_');
    const { tokens } = tokensOf(text, scanner);
    const place = /^(USE|CREATE) /.test(phraseOf(tokens)) ? placeOfDatabase(tokens) : undefined;
    const database = place && nameOf(tokens[place]);
    if (database && !SYSTEM.includes(database)) databases.add(database);
    if (databases.size > 1) throw severalDatabases(databases);
    objects.add(nameOf(createdBy(tokens)?.name));
    for (const { name, object, isDatabase } of qualifiersIn(tokens))
      if (isDatabase && !SYSTEM.includes(name)) qualified.set(object, name);
  });
  transactions.assertEnded();
  // Without its comments, a dump shows its name only where that stands before one of its own tables.
  const guesses = new Set([...qualified].flatMap(([object, name]) => (objects.has(object) ? name : [])));
  const [source] =
    databases.size > 0 ? databases : commented ? [commented] : guesses.size === 1 ? guesses : [];
  return { source, isCompact: isOfDumpProgram && !hasSettings, endsEarly };
}

/** That user is not here, and whatever it defined would fail when it is used. */
function dropDefiner(tokens: Token[]): void {
  const at = tokens.slice(0, 8).findIndex(({ word }) => word === 'DEFINER');
  if (!/^(CREATE|ALTER) /.test(phraseOf(tokens)) || at < 0 || tokens[at + 1]?.word !== '=') return;
  let end = at + 3;
  while (/^[@.]$/.test(tokens[end]?.word ?? '') || tokens[end]?.word === '(') end += 2;
  if (!tokens.slice(0, at).some(({ word }) => OBJECTS.test(word))) erase(tokens.slice(at, end));
}

/** With a table locked, MariaDB refuses the sequence that one of its columns takes its default from. */
export const withoutLocks: Editor = ({ kind, text }) =>
  kind === 'statement' && /^(LOCK|UNLOCK) TABLES\b/.test(text) ? null : text;

interface ImportOptions {
  survey: MysqlSurvey;
  /** The server's own. */
  collations: ReadonlySet<string>;
  warn: Warn;
}

/** Has a dump load into the database app, whatever server and database it came from. */
export function mysqlEditor(scanner: MysqlScanner, { survey, collations, warn }: ImportOptions): Editor {
  const { source } = survey;
  if (survey.endsEarly)
    warn('the dump lacks the lines that its program ends with. Check that it was not cut short.');
  const inText =
    source &&
    source !== 'app' &&
    new RegExp(`(?<![\\w.@/-])${source.replace(/\W/g, '\\$&')}(\`?\\.|'$)`, 'i');
  let [isInSystem, charset] = [false, ''];

  function fitCollations(tokens: Token[]): void {
    tokens.forEach((token, at) => {
      const before = tokens[tokens[at - 1]?.word === '=' ? at - 2 : at - 1]?.word ?? '';
      if (!/^COLLAT(E|ION_\w+)$/.test(before)) return;
      const name = token.text.replace(/['"`]/g, '').toLowerCase();
      const near = nearestCollation(name, collations);
      if (!near) return;
      warn(`MariaDB lacks the collation ${name}, so that is now ${near}.`);
      token.text = near;
    });
  }

  function fitNames(tokens: Token[], what: string): void {
    for (const other of renameDatabase(tokens, source))
      if (other !== 'app' && !SYSTEM.includes(other))
        warn(`${what} names the database ${other}, which is not in the dump.`);
    const buildsSql = tokens.some(({ word }) => /^(PREPARE|IMMEDIATE|INFORMATION_SCHEMA)$/.test(word));
    if (inText && buildsSql && tokens.some(({ text }) => text.startsWith("'") && inText.test(text)))
      warn(
        `${what} has ${source} in a string, which stays as it is. If that means the database, change it to app.`,
      );
  }

  /** The database app is there, and takes the dumped one's character set and collation. */
  function atDatabase(tokens: Token[], place: number): string | null {
    const [verb, name] = [tokens[0]?.word, nameOf(tokens[place]) ?? ''];
    if (verb === 'USE') isInSystem = SYSTEM.includes(name);
    if (verb === 'USE' || verb === 'DROP' || SYSTEM.includes(name)) return null;
    const hasName = !/^(DEFAULT|CHARACTER|CHARSET|COLLATE)$/.test(tokens[place]?.word ?? '');
    const options = tokens.slice(hasName ? place + 1 : place).filter(({ isSkipped }) => !isSkipped);
    return options.length > 0 ? `ALTER DATABASE app ${spell(options)}${scanner.delimiter}` : null;
  }

  function atStatement(text: string): string | null {
    const [start, verb, database = ''] = START_OF_ROWS.exec(text) ?? [];
    if (start) {
      const isSource = source && nameOf({ gap: '', text: database, word: '', isSkipped: false }) === source;
      return isInSystem ? null : isSource ? `${verb}\`app\`.${text.slice(start.length)}` : text;
    }
    const { tokens, print } = tokensOf(text, scanner);
    const [phrase, place] = [phraseOf(tokens), placeOfDatabase(tokens)];
    fitCollations(tokens);
    if (place) return atDatabase(tokens, place);
    if (REPLICATION.test(phrase)) return (warn("the dump's place in a replication is left out."), null);
    if (isInSystem && !phrase.startsWith('SET '))
      return (warn("the dump's users and grants, in its database mysql, are left out."), null);
    dropDefiner(tokens);
    const created = createdBy(tokens);
    const name = created?.name?.text ?? '';
    fitNames(tokens, created ? `the ${created.kind.toLowerCase()} ${name}` : 'a statement');
    if (created?.kind === 'TABLE') fitTable(tokens, name, warn);
    return print();
  }

  return (piece) => {
    const text = withoutLocks(piece);
    if (piece.kind !== 'statement' || text === null) return text;
    const result = atStatement(text);
    // The client, too, has to know where a character ends.
    const tellsClient = scanner.charset !== charset && [charset, scanner.charset].some(hasTwoBytes);
    charset = scanner.charset;
    return tellsClient ? `/*!\\C ${charset} */${scanner.delimiter} ${result ?? ''}` : result;
  };
}

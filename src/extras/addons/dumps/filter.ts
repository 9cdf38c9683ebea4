import { pipeline } from 'node:stream/promises';
import { errorCode, ExitStatus, explain, PaasError } from '../../../lib/errors.ts';
import { exec } from '../../../lib/system/exec.ts';
import type { Warn } from '../../../lib/text/user-file.ts';
import {
  COMPACT_SETTINGS,
  mysqlEditor,
  type MysqlSurvey,
  surveyMysql,
  withoutLocks,
} from './mysql-import.ts';
import { MysqlScanner } from './mysql-scanner.ts';
import { readableBy } from './pg-archive.ts';
import { importEditor, type PostgresSurvey, surveyPostgres } from './postgres-import.ts';
import { loadEditor } from './postgres-load.ts';
import {
  createDatabase,
  DEFAULT_LOCALE,
  describeLocale,
  fitted,
  HOW_TO_ADD_LOCALES,
  inUtf8,
  isSameOrder,
  type Locale,
  localeNamed,
  type Server,
} from './postgres-locale.ts';
import { PsqlScanner } from './psql-scanner.ts';
import { edited } from './scanner.ts';

type Input = AsyncIterable<Buffer>;
type Filter = (input: Input, args: string[], warn: Warn) => Promise<Input | string> | Input;

const MAX_WARNINGS = 50;

const serverOf = async (major = ''): Promise<Server> => ({
  major: Number(major),
  locales: (await exec(['locale', '-a'])).split('\n').filter(Boolean),
});

/** What `--locale` asks for is had or refused. */
function askedLocale(name: string, server: Server, warn: Warn): Locale {
  const asked = localeNamed(name) ?? DEFAULT_LOCALE;
  const fit = fitted(asked, server, warn);
  if (isSameOrder(asked, fit)) return fit;
  throw new PaasError(
    `the server lacks the locale ${name}, and PostgreSQL ${server.major} cannot take a database's from ICU`,
    HOW_TO_ADD_LOCALES,
  );
}

const postgresImport: Filter = async (input, [major, surveyed = '', asked, present, part], warn) => {
  const [server, survey] = [await serverOf(major), JSON.parse(surveyed) as PostgresSurvey];
  const kept = {
    ...(present ? inUtf8(JSON.parse(present) as Locale) : DEFAULT_LOCALE),
    ...(survey.isSqlAscii && { encoding: 'SQL_ASCII' }),
  };
  const locale = asked ? askedLocale(asked, server, warn) : fitted(survey.locale ?? kept, server, warn);
  if (asked && survey.locale && !isSameOrder(locale, survey.locale))
    warn(`--locale takes the place of the dump's own, which is ${describeLocale(survey.locale)}.`);
  if (!asked && !survey.locale)
    warn(
      `the dump names no locale, so it gets ${describeLocale(locale)}. For another order of text, import it with --locale.`,
    );
  const options = {
    survey,
    major: server.major,
    encoding: locale.encoding,
    withoutRows: part === 'schema',
    warn,
  };
  const opening = `DROP DATABASE IF EXISTS app; ${createDatabase('app', locale)} \\connect app \\\\ `;
  return edited(input, new PsqlScanner(), importEditor(options, loadEditor({ server, warn })), opening);
};

const FILTERS: Record<string, Filter> = {
  'postgres-archive': (input, [major]) => readableBy(Number(major), input),
  'postgres-survey': async (input) => JSON.stringify(await surveyPostgres(input)),
  'postgres-import': postgresImport,
  'postgres-load': async (input, [major, roles], warn) => {
    const options = { server: await serverOf(major), keepsAppRole: roles === 'but-app', warn };
    return edited(input, new PsqlScanner(), loadEditor(options));
  },
  'postgres-create': async (_, [major, asked = '']) =>
    createDatabase(
      'app',
      askedLocale(asked, await serverOf(major), () => {}),
    ),
  'mysql-load': (input) => edited(input, new MysqlScanner(), withoutLocks),
  'mysql-survey': async (input) => JSON.stringify(await surveyMysql(input)),
  'mysql-import': (input, [surveyed = '', collations = ''], warn) => {
    const [scanner, survey] = [new MysqlScanner(), JSON.parse(surveyed) as MysqlSurvey];
    const editor = mysqlEditor(scanner, { survey, collations: new Set(collations.split('\n')), warn });
    return edited(input, scanner, editor, survey.isCompact ? COMPACT_SETTINGS : '');
  },
};

/** The add-ons' scripts call this in their pipes, as the app's user. A line of stderr that begins with `paas: ` is a warning. */
export async function filterDump([name = '', ...args]: string[]): Promise<void> {
  // Names from the dump are its own bytes.
  const say = (text: string): void => void process.stderr.write(`${text}\n`, 'latin1');
  const said = new Set<string>();
  const warn: Warn = (text) => {
    if (said.size > MAX_WARNINGS || said.has(text)) return;
    said.add(text);
    say(`paas: ${said.size > MAX_WARNINGS ? 'further warnings are not shown.' : text.replaceAll('\n', ' ')}`);
  };
  try {
    const output = await FILTERS[name]?.(process.stdin, args, warn);
    await pipeline(typeof output === 'string' ? [output] : (output ?? []), process.stdout, { end: false });
  } catch (error) {
    const { message, hint } = explain(error);
    // Whoever stopped reading says why.
    if (errorCode(error) !== 'EPIPE') say([message, hint].filter(Boolean).join('\n'));
    process.stdin.destroy();
    throw new ExitStatus(1);
  }
}

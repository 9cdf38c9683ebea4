import { HOW_TO_ADD_LOCALES } from '../dumps/postgres-locale.ts';

/** By what a database server says about a dump, the way forward. The first that matches counts. */
const ADVICE: [RegExp, string][] = [
  [
    /near ['"](mysqldump|mariadb-dump|pg_dump|Warning|Enter password)\b/,
    "The dump program's own messages are in the file. Dump it again without 2>&1 or docker's -t, or delete those lines.",
  ],
  [
    /^Warning \(Code (1366|1977)\)/m,
    'Begin the dump with the character set that its text has, as in SET NAMES utf8mb4; or SET NAMES latin1; and remove any other SET NAMES.',
  ],
  [/more than \d+ databases/, 'At the source, MOVE those keys into the databases 0 to 15, and dump again.'],
  [
    /extension "[^"]*" is not available|could not open extension control file/,
    'Root can look for its package with: apt-cache search postgresql NAME. Or drop the extension from a copy of the database, and dump that.',
  ],
  [
    /invalid value for parameter "lc_|collation "[^"]*" for encoding|could not create locale/,
    HOW_TO_ADD_LOCALES,
  ],
  [
    /invalid byte sequence for encoding/,
    'Dump it again with --create or --format=custom, and import it without --locale. That keeps the encoding of the database.',
  ],
  [
    /ERROR: {2}(relation|type|schema|function) .* does not exist|^ERROR 1146 /m,
    'The dump needs something that it does not hold. Dump the whole database, with its schema and its data.',
  ],
  [
    /^ERROR 1049 /m,
    'The dump needs another database. Make that first with addons:connect, or dump without what names it.',
  ],
  [
    /^ERROR (1064|1273|1286|1305|1901|4161) /m,
    'If MySQL wrote this, MariaDB may lack what it uses there. Change that in the dump or at its source, and import again.',
  ],
  [
    /ERROR: {2}(syntax error|unrecognized)/,
    'If a newer PostgreSQL wrote this, have root install that version and run addons:upgrade. Otherwise repair the dump there.',
  ],
];

export const adviceFor = (said: string): string | undefined =>
  ADVICE.find(([pattern]) => pattern.test(said))?.[1];

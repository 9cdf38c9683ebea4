import { type StaticPath, staticPaths } from '../env/static-paths.ts';
import { relativePath } from '../env/values.ts';
import { Expected, FileError } from '../lib/errors.ts';
import { fromSixFields, normalizeSchedule } from '../lib/schedule/expression.ts';
import { nearMiss } from '../lib/text/suggest.ts';
import type { Warn } from '../lib/text/user-file.ts';
import type { ProcessType } from '../state/releases.ts';
import type { ProcfileEntry } from './parse.ts';

/** Entries that name what to serve and leave the server to a runtime. */
const APP_SERVERS = ['wsgi', 'rwsgi', 'php'] as const;
const TASKS = ['preflight', 'release', 'postdeploy'];
const SPECIAL_NAMES = ['web', 'static', ...TASKS, ...APP_SERVERS];
const HEROKU_PHP = /^(?:\S*\/)?heroku-php-(?:apache2|nginx)((?:\s+-\w\s+\S+(?!\S))*)\s*(\S*)$/;

export type AppServerKind = (typeof APP_SERVERS)[number];

export interface Procfile {
  processes: ProcessType[];
  staticPaths: StaticPath[];
  appServer?: { kind: AppServerKind; target: string };
}

/** Gives each entry the meaning that its name has. */
export function interpretProcfile(file: string, entries: ProcfileEntry[], warn: Warn): Procfile {
  const procfile: Procfile = { processes: [], staticPaths: [] };
  const unused = SPECIAL_NAMES.filter((special) => !entries.some(({ name }) => name === special));
  for (const entry of entries) {
    const warnHere: Warn = (text) => warn(`${file}, line ${entry.line}: ${text}`);
    const meant = SPECIAL_NAMES.includes(entry.name) ? undefined : nearMiss(entry.name, unused);
    if (meant && entry.name !== 'jwsgi') warnHere(`${entry.name} runs as a worker. Did you mean ${meant}?`);
    if (entry.command.includes('\u00a0'))
      warnHere('the command has a no-break space, which bash takes as a letter.');
    try {
      addEntry(procfile, entry, warnHere);
    } catch (error) {
      if (!(error instanceof Expected)) throw error;
      throw new FileError(
        file,
        entry.line,
        `${entry.name} must be ${error.message}`,
        'Correct it and push again.',
      );
    }
  }
  if (procfile.appServer && procfile.processes.some(({ kind }) => kind === 'web')) {
    warn(`${file} has both web and ${procfile.appServer.kind}; web is not started.`);
    procfile.processes = procfile.processes.filter(({ kind }) => kind !== 'web');
  }
  return procfile;
}

function addEntry(procfile: Procfile, entry: ProcfileEntry, warn: Warn): void {
  // These entries reach no shell that would drop a comment.
  const plain = entry.command.replace(/\s#.*/, '').trim();
  const herokuPhp = entry.name === 'web' ? HEROKU_PHP.exec(plain) : null;
  const kind = herokuPhp ? 'php' : APP_SERVERS.find((server) => server === entry.name);
  if (herokuPhp?.[1]) warn('paas has its own PHP server, so the Apache or nginx options are not used.');

  if (entry.name === 'jwsgi') {
    throw new Expected(
      'replaced, as there is no uWSGI here: embed a server and write web: java -jar app.jar',
    );
  } else if (kind) {
    if (procfile.appServer)
      throw new Expected(`the only web server, but there is also ${procfile.appServer.kind}`);
    procfile.appServer = {
      kind,
      target: kind === 'php' ? relativePath(herokuPhp?.[2] ?? plain) || '.' : plain,
    };
  } else if (entry.name === 'static') {
    // As in piku, `static: /public` is a folder of the app.
    procfile.staticPaths = staticPaths(plain).map(({ url, folder }) => ({
      url,
      folder: relativePath(folder),
    }));
  } else {
    procfile.processes.push(toProcessType(entry, warn));
  }
}

function toProcessType({ name, command, attributes }: ProcfileEntry, warn: Warn): ProcessType {
  for (const key of attributes.keys()) {
    if (key !== 'cron' && key !== 'noservice') warn(`${key} of ${name} is not used; variables go in ENV.`);
  }
  const cron = attributes.get('cron');
  if (cron !== undefined) {
    if (SPECIAL_NAMES.includes(name)) throw new Expected('renamed to run on a schedule');
    return {
      name,
      kind: 'cron',
      command,
      schedule: normalizeSchedule(fromSixFields(cron.replace(/\s#.*/, ''))),
    };
  }
  if (TASKS.includes(name) || attributes.get('noservice') === 'true') return { name, kind: 'task', command };
  if (name.startsWith('cron') && /^[\d*@]/.test(command)) {
    const [, schedule = '', rest] = /^(@\S+|(?:\S+\s+){4}\S+)\s+(.+)$/s.exec(command) ?? [];
    if (!rest) throw new Expected('five time fields and then a command');
    return { name, kind: 'cron', command: rest, schedule: normalizeSchedule(schedule) };
  }
  // On Heroku, `cron` is just a name for a clock process.
  if (name.startsWith('cron')) warn(`${name} does not start with a schedule, so it runs as a worker.`);
  return { name, kind: name === 'web' ? 'web' : 'worker', command };
}

import { Expected } from '../env/values.ts';
import { FileError } from '../errors.ts';
import type { ProcessType } from '../state/releases.ts';
import type { Warn } from '../text/user-file.ts';
import type { ProcfileEntry } from './parse.ts';
import { type StaticPath, staticPaths } from './static-paths.ts';

/** Entries that name what to serve and leave the server to a runtime. */
export const APP_SERVERS = ['wsgi'] as const;
const TASKS = ['release'];

export interface Procfile {
  processes: ProcessType[];
  staticPaths: StaticPath[];
  appServer?: { kind: (typeof APP_SERVERS)[number]; target: string };
}

/** Gives each entry the meaning that its name has. */
export function interpretProcfile(file: string, entries: ProcfileEntry[], warn: Warn): Procfile {
  const procfile: Procfile = { processes: [], staticPaths: [] };
  for (const { name, command, line } of entries) {
    const server = APP_SERVERS.find((kind) => kind === name);
    if (server && procfile.appServer) {
      throw new FileError(
        file,
        line,
        `${name} and ${procfile.appServer.kind} both serve the web`,
        'Keep one.',
      );
    } else if (server) {
      procfile.appServer = { kind: server, target: withoutComment(command) };
    } else if (name === 'static') {
      procfile.staticPaths = readStaticPaths(file, line, withoutComment(command));
    } else {
      const kind = name === 'web' ? 'web' : TASKS.includes(name) ? 'task' : 'worker';
      procfile.processes.push({ name, kind, command });
    }
  }
  if (procfile.appServer && procfile.processes.some(({ kind }) => kind === 'web')) {
    warn(`${file} has both web and ${procfile.appServer.kind}; web is not started.`);
    procfile.processes = procfile.processes.filter(({ kind }) => kind !== 'web');
  }
  return procfile;
}

/** For entries that no shell will read. */
function withoutComment(text: string): string {
  return text.replace(/\s#.*/, '').trim();
}

function readStaticPaths(file: string, line: number, text: string): StaticPath[] {
  try {
    return staticPaths(text);
  } catch (error) {
    if (!(error instanceof Expected)) throw error;
    throw new FileError(file, line, `static must be ${error.message}`, 'Write static: public, for example.');
  }
}

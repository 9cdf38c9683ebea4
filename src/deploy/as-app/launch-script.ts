import { dirname, join } from 'node:path';
import { writeAtomic } from '../../lib/system/files.ts';
import { replacePath } from '../../lib/text/paths.ts';
import { shellJoin, shellQuote } from '../../lib/text/shell.ts';
import type { App, AppWithData } from '../../state/app.ts';
import type { Variables } from '../../state/names.ts';

export interface Invocation {
  argv: string[];
  folder: string;
  environment: Variables;
  /** Processes share their folder, and Rails and Puma would otherwise all use tmp/pids/server.pid. */
  pidFile?: string;
  /** Written first, by path. For what a program takes only from a file or from its arguments. */
  files?: Variables;
}

/** Without --norc, bash takes a socket on stdin for a remote login and reads ~/.bashrc. */
export const viaBash = (command: string): string[] => ['/bin/bash', '--norc', '-c', '--', command];

/** A script for /bin/sh. Values travel in scripts because any user can read a process's arguments. */
export function invocationScript({ argv, folder, environment, pidFile, files = {} }: Invocation): string {
  const exports = Object.entries(environment).map(([name, value]) => `export ${name}=${shellQuote(value)}\n`);
  // One that a crash left could name a process that has since got the same pid.
  if (pidFile && !environment.PIDFILE)
    exports.push(`export PIDFILE=${shellQuote(pidFile)}\n[ ! -e "$PIDFILE" ] || rm -f "$PIDFILE"\n`);
  const writes = Object.entries(files).map(
    ([file, text]) =>
      `mkdir -p ${shellQuote(dirname(file))} && printf %s ${shellQuote(text)} >${shellQuote(file)} || exit\n`,
  );
  return `cd ${shellQuote(folder)} || exit\n${writes.join('')}${exports.join('')}exec ${shellJoin(argv)}\n`;
}

/** Sends whatever names DATA_ROOT to where the data lies. */
export function onData({ app, data }: AppWithData, invocation: Invocation): Invocation {
  if (data.root === app.paths.data) return invocation;
  const move = (text: string): string => replacePath(text, app.paths.data, data.root);
  const moveIn = (texts: Variables = {}): Variables =>
    Object.fromEntries(Object.entries(texts).map(([name, text]) => [name, move(text)]));
  return {
    ...invocation,
    argv: invocation.argv.map(move),
    environment: moveIn(invocation.environment),
    files: moveIn(invocation.files),
  };
}

/** Only the paas account and the app itself can read it. */
export function writeLaunchScript(app: App, name: string, invocation: Invocation): string {
  const file = join(app.paths.launch, name);
  writeAtomic(file, invocationScript(invocation), { mode: 0o640, durable: false });
  return file;
}

import { mkdirSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { viaBash } from '../deploy/as-app/launch-script.ts';
import { PaasError } from '../lib/errors.ts';
import { exitStatus, start } from '../lib/system/exec.ts';
import { sendSignal } from '../lib/system/processes.ts';
import { paint } from '../lib/text/format.ts';
import { shellQuote } from '../lib/text/shell.ts';
import { didYouMean } from '../lib/text/suggest.ts';
import type { Warn } from '../lib/text/user-file.ts';
import { gunicornCommand } from '../runtimes/python/servers.ts';
import type { ProcessType } from '../state/releases.ts';
import type { Checkout } from './checkout.ts';

const COLOURS = ['cyan', 'yellow', 'green', 'red'] as const;
const FIRST_PORT = 5000;
const STOP_GRACE_MS = 5000;

/** Runs the processes until one ends or the user interrupts, and returns the status to exit with. */
export async function runInForeground(
  checkout: Checkout,
  counts: Record<string, number>,
  warn: Warn,
): Promise<number> {
  const { environment, settings, tree } = checkout;
  const types = runnableTypes(checkout, warn);
  const names = types.map(({ name }) => name);
  const unknown = Object.keys(counts).find((name) => !names.includes(name));
  if (unknown)
    throw new PaasError(
      `there is no process type ${unknown} to run`,
      `${didYouMean(unknown, names)}There are: ${names.join(', ')}.`,
    );
  const processes = types.flatMap(({ name, command }, position) =>
    Array.from({ length: counts[name] ?? settings.PAAS_SCALE?.[name] ?? 1 }, (_, index) => ({
      label: `${name}.${index + 1}`,
      command,
      colour: COLOURS[position % COLOURS.length] ?? 'cyan',
      own: {
        PROC_TYPE: name,
        DYNO: `${name}.${index + 1}`,
        PORT: String(Number(environment.PORT || FIRST_PORT) + position * 100 + index),
      },
    })),
  );
  if (processes.length === 0)
    throw new PaasError('there is nothing to run', 'Add a Procfile with a line such as: web: ./server');
  for (const folder of [environment.DATA_ROOT, environment.LOG_ROOT])
    if (folder) mkdirSync(folder, { recursive: true });

  const width = Math.max(...processes.map(({ label }) => label.length));
  const children = processes.map(({ label, command, colour, own }) => {
    const say = (text: string): void => console.log(`${paint(colour, `${label.padEnd(width)} |`)} ${text}`);
    const child = start(viaBash(command), {
      cwd: tree.path,
      detached: true,
      env: { ...environment, ...own },
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    for (const stream of [child.stdout, child.stderr]) if (stream) createInterface(stream).on('line', say);
    say(`started with PORT=${own.PORT}`);
    return {
      child,
      exited: exitStatus(child),
      closed: exitStatus(child, 'close').then((status) => say(`exited with status ${status}`)),
    };
  });
  const signalAll = (signal: NodeJS.Signals): void =>
    children.forEach(({ child }) => child.pid && sendSignal(-child.pid, signal));
  const interrupted = new Promise<number>((resolve) =>
    ['SIGINT', 'SIGTERM', 'SIGHUP'].forEach((name) => process.on(name, () => resolve(0))),
  );

  const status = await Promise.race([interrupted, ...children.map(({ exited }) => exited)]);
  signalAll('SIGTERM');
  setTimeout(() => signalAll('SIGKILL'), STOP_GRACE_MS).unref();
  await Promise.all(children.map(({ closed }) => closed));
  return status;
}

/** Web first, so that it gets the first port. */
function runnableTypes({ procfile, tree }: Checkout, warn: Warn): Pick<ProcessType, 'name' | 'command'>[] {
  const { processes, appServer, staticPaths } = procfile;
  const ofKind = (wanted: ProcessType['kind']): ProcessType[] =>
    processes.filter(({ kind }) => kind === wanted);
  const skipped = [...ofKind('cron').map(({ name }) => name), ...(staticPaths.length > 0 ? ['static'] : [])];
  if (skipped.length > 0) warn(`not run here: ${skipped.join(', ')}. paas serve runs everything.`);
  const servers = {
    wsgi: gunicornCommand,
    rwsgi: () => 'exec rackup -p "$PORT"',
    php: (root: string) => `exec php -S "$BIND_ADDRESS:$PORT" -t ${shellQuote(root)}`,
  };
  const implied = appServer
    ? servers[appServer.kind](appServer.target)
    : processes.length === 0 && tree.names().includes('package.json') && 'npm start';
  return [...(implied ? [{ name: 'web', command: implied }] : ofKind('web')), ...ofKind('worker')];
}

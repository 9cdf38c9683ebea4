import type { Change } from '../change/change.ts';
import { CommandFailed } from '../change/failure.ts';
import type { Formation } from '../plan/formation.ts';
import type { App } from '../state/app.ts';
import { type Instance, processName, readInstances } from '../state/instances.ts';
import { supervisorOf } from '../supervisor/index.ts';
import type { ProcessStatus } from '../supervisor/supervisor.ts';
import { withDescendants } from '../system/processes.ts';
import { accepts, socketInodes, tcpSockets } from '../system/sockets.ts';
import { sleep } from '../system/wait.ts';
import { coloursOnly } from '../text/terminal.ts';

const LOG_LINES = 20;

/** An instance did not come up. */
export class Unhealthy extends CommandFailed {
  constructor(
    readonly instance: Instance,
    cause: string,
    hint?: string,
  ) {
    super(`${processName(instance.name)} ${cause}`, hint);
  }
}

export async function showLastLogLines(
  { app, report }: Change,
  instance: Instance,
  since: number,
): Promise<void> {
  // The last words of a process reach the log a moment after its exit.
  await sleep(200);
  const query = {
    count: LOG_LINES,
    since,
    matches: (line: { instance: string }) => line.instance === instance.name,
  };
  const lines: string[] = [];
  for await (const { text } of supervisorOf(app.host).logs(app, query)) lines.push(coloursOnly(text));
  report.step(`${processName(instance.name)} ${lines.length > 0 ? 'last logged:' : 'logged nothing'}`);
  lines.forEach(report.info);
}

/** An open port proves nothing if another app opened it. */
export function foreignListener(app: App, web: Instance[]): Unhealthy | undefined {
  const uid = supervisorOf(app.host).uid(app);
  const foreign = tcpSockets().filter((socket) => socket.state === 'listening' && socket.uid !== uid);
  const victim = web.find(({ port }) => foreign.some(({ localPort }) => localPort === port));
  return victim && new Unhealthy(victim, `lost port ${victim.port} to another program`, 'Try again.');
}

export async function wrongPort(
  app: App,
  formation: Formation,
  instance: Instance,
  statuses: ProcessStatus[],
): Promise<Unhealthy | undefined> {
  const inodes = socketInodes(withDescendants(statuses.flatMap(({ pid }) => pid ?? [])));
  const uid = supervisorOf(app.host).uid(app);
  const othersPorts = readInstances(app).flatMap(({ name, port }) => (name === instance.name ? [] : port));
  const own = tcpSockets().filter(
    (socket) =>
      socket.state === 'listening' &&
      !othersPorts.includes(socket.localPort) &&
      (inodes ? inodes.has(socket.inode) : socket.uid === uid && app.host.supervisor === 'systemd'),
  );
  const ports = [...new Set(own.map(({ localPort }) => localPort))];
  const { address } = formation;
  if (ports.length === 0 || (await accepts(address, instance.port))) return undefined;
  const cause = ports.includes(instance.port)
    ? `listens on $PORT, but not at ${address}`
    : `listens on port ${ports.join(' and ')}, not on $PORT (${instance.port})`;
  return new Unhealthy(instance, cause, `Make it listen on $PORT at $BIND_ADDRESS, which is ${address}.`);
}

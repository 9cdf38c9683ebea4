import { runnerOf } from '../as-app/runners.ts';
import type { Change } from '../change/change.ts';
import { CommandFailed } from '../change/failure.ts';
import type { Formation } from '../plan/formation.ts';
import type { App } from '../state/app.ts';
import { type Instance, processName, readInstances } from '../state/instances.ts';
import { supervisorOf } from '../supervisor/index.ts';
import type { ProcessStatus } from '../supervisor/supervisor.ts';
import { accepts } from '../system/sockets.ts';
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
export function foreignListener(app: App, { release }: Formation, web: Instance[]): Unhealthy | undefined {
  const foreign = runnerOf(app, release).foreignPorts();
  const victim = web.find(({ port }) => foreign.includes(port));
  return victim && new Unhealthy(victim, `lost port ${victim.port} to another program`, 'Try again.');
}

export async function wrongPort(
  app: App,
  { release, address }: Formation,
  instance: Instance,
  statuses: ProcessStatus[],
): Promise<Unhealthy | undefined> {
  const othersPorts = readInstances(app).flatMap(({ name, port }) => (name === instance.name ? [] : port));
  const ports = runnerOf(app, release)
    .ownPorts(statuses)
    .filter((port) => !othersPorts.includes(port));
  if (ports.length === 0 || (await accepts(address, instance.port))) return undefined;
  const cause = ports.includes(instance.port)
    ? `listens on $PORT, but not at ${address}`
    : `listens on port ${ports.join(' and ')}, not on $PORT (${instance.port})`;
  return new Unhealthy(instance, cause, `Make it listen on $PORT at $BIND_ADDRESS, which is ${address}.`);
}

import type { ProcessStatus } from '../../host/supervisor/supervisor.ts';
import { sleep } from '../../lib/system/wait.ts';
import { coloursOnly } from '../../lib/text/terminal.ts';
import type { App } from '../../state/app.ts';
import { type Instance, isOnCluster, processName } from '../../state/instances.ts';
import type { Change } from '../change/change.ts';
import { CommandFailed } from '../change/failure.ts';
import type { Formation } from '../plan/formation.ts';
import { logsOf } from '../runners/processes.ts';
import { runnerOf } from '../runners/runners.ts';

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
    matches: (line: { instance: string }) =>
      (isOnCluster(instance) ? line.instance.replace(/\.\d+\./, '.0.') : line.instance) === instance.name,
  };
  const lines: string[] = [];
  for await (const { text } of logsOf(app, query)) lines.push(coloursOnly(text));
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
  { release, settings }: Formation,
  instance: Instance,
  statuses: ProcessStatus[],
): Promise<Unhealthy | undefined> {
  const mistake = await runnerOf(app, release).misplaced(instance, statuses, settings);
  return mistake && new Unhealthy(instance, mistake.cause, mistake.hint);
}

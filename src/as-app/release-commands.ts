import type { Change } from '../change/change.ts';
import { assertSucceeded } from '../change/failure.ts';
import type { Release } from '../state/releases.ts';
import { runnerOf } from './runners.ts';

export const hasTask = ({ build }: Release, name: string): boolean =>
  build.processes.some((type) => type.name === name);

/** Runs the Procfile entry of that name, if there is one. */
export async function runTask(
  { app, report, signal }: Change,
  release: Release,
  name: string,
): Promise<void> {
  const task = release.build.processes.find((type) => type.name === name);
  if (!task) return;
  report.step(`Running ${name}`);
  const job = { type: name, command: task.command };
  const status = await runnerOf(app, release).runToEnd(job, report.write, signal);
  assertSucceeded(`the ${name} command`, status);
}

import type { Release } from '../../state/releases.ts';
import type { Change } from '../change/change.ts';
import { assertSucceeded } from '../change/failure.ts';
import { runnerOf } from './runners.ts';

/** A Compose file's service may have any name. */
export const hasTask = ({ build, services }: Release, name: string): boolean =>
  !services && build.processes.some((type) => type.name === name);

/** Runs the Procfile entry of that name, if there is one. */
export async function runTask(change: Change, release: Release, name: string): Promise<void> {
  const task = release.build.processes.find((type) => type.name === name);
  if (!task || !hasTask(release, name)) return;
  change.report.step(`Running ${name}`);
  const job = { type: name, command: task.command };
  const status = await runnerOf(change.app, release).runToEnd(job, change);
  assertSucceeded(`the ${name} command`, status);
}

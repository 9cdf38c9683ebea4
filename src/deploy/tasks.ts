import type { App } from '../state/app.ts';
import { workingFolder } from '../state/paths.ts';
import type { Release } from '../state/releases.ts';
import { assertSucceeded } from './build/failure.ts';
import type { Change } from './change.ts';
import { processEnvironment } from './environment.ts';
import { jobPort } from './formation.ts';
import { runJob } from './job.ts';
import { appCommand, type Invocation } from './scripts.ts';

/** A one-off command in a release's folder and environment. */
export async function oneOff(
  app: App,
  release: Release,
  type: string,
  command: string,
  logged = false,
): Promise<Invocation> {
  return {
    argv: appCommand(release.build, command, logged),
    folder: workingFolder(app.paths, release.build),
    environment: processEnvironment(release, type, 1, await jobPort(app)),
  };
}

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
  const status = await runJob(
    app,
    'task',
    await oneOff(app, release, name, task.command),
    report.write,
    signal,
  );
  assertSucceeded(`the ${name} command`, status);
}

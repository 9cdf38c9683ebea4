import type { Change } from '../change/change.ts';
import { assertSucceeded } from '../change/failure.ts';
import { processEnvironment } from '../plan/environment.ts';
import type { App } from '../state/app.ts';
import { workingFolder } from '../state/paths.ts';
import type { Release } from '../state/releases.ts';
import { runJob } from './app-user.ts';
import { appCommand, type Invocation } from './launch-script.ts';
import { jobPort } from './ports.ts';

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

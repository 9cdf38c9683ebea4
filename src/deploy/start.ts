import { ask } from '../apply/ask.ts';
import type { App } from '../state/app.ts';
import { type Instance, namesOf, recordInstance } from '../state/instances.ts';
import { workingFolder } from '../state/paths.ts';
import { ensureProvisioned } from './checkout.ts';
import { processEnvironment } from './environment.ts';
import type { Formation } from './formation.ts';
import { viaBash, writeLaunchScript } from './scripts.ts';

/** Returns as soon as the supervisor has them; an instance that already runs is left alone. */
export async function startInstances(
  app: App,
  { release, settings }: Formation,
  instances: Instance[],
): Promise<void> {
  if (instances.length === 0) return;
  await ensureProvisioned(app);
  for (const instance of instances) {
    const command = release.build.processes.find(({ name }) => name === instance.type)?.command ?? '';
    recordInstance(app, instance);
    writeLaunchScript(app, instance.name, {
      argv: viaBash(withOpenableOutput(command)),
      folder: workingFolder(app.paths, release.build),
      environment: processEnvironment(release, instance.type, instance.index, instance.port),
    });
  }
  const unit = { stopTimeout: Math.max(Math.ceil(settings.PAAS_STOP_TIMEOUT), 1) };
  await ask(app, { do: 'start', instances: namesOf(instances), unit });
}

/** The journal is a socket, which cannot be opened by name, so a command that wants to gets a pipe. */
function withOpenableOutput(command: string): string {
  const opensOutput = /\/dev\/std(out|err)|\/(dev|proc\/self)\/fd\/[12]/.test(command);
  return opensOutput ? `exec > >(trap '' TERM; exec cat) 2>&1\n${command}` : command;
}

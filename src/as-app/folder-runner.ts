import { join } from 'node:path';
import { processEnvironment } from '../plan/environment.ts';
import type { Formation } from '../plan/formation.ts';
import { unitSettings } from '../plan/unit-settings.ts';
import { ask } from '../spool/ask.ts';
import type { App } from '../state/app.ts';
import { type Instance, namesOf, recordInstance } from '../state/instances.ts';
import { buildGate, workingFolder } from '../state/paths.ts';
import { ensureProvisioned } from './app-user.ts';
import { appCommand, writeLaunchScript } from './launch-script.ts';

/** Returns as soon as the supervisor has them; an instance that already runs is left alone. */
export async function startInstances(app: App, formation: Formation, instances: Instance[]): Promise<void> {
  if (instances.length === 0) return;
  const { release } = formation;
  await ensureProvisioned(app);
  for (const instance of instances) {
    const command = release.build.processes.find(({ name }) => name === instance.type)?.command ?? '';
    recordInstance(app, instance);
    writeLaunchScript(app, instance.name, {
      argv: appCommand(release.build, command, true),
      folder: workingFolder(app.paths, release.build),
      environment: processEnvironment(release, instance.type, instance.index, instance.port),
      pidFile: join(buildGate(app.paths, release.build.id), `${instance.name}.pid`),
    });
  }
  await ask(app, { do: 'start', instances: namesOf(instances), unit: unitSettings(formation.settings) });
}

import { ensureProvisioned } from '../as-app/app-user.ts';
import { runnerOf } from '../as-app/runners.ts';
import type { Formation } from '../plan/formation.ts';
import type { App } from '../state/app.ts';
import { type Instance, recordInstance } from '../state/instances.ts';

/** Records each before it starts, so that settling finds it whatever happens. */
export async function startInstances(
  app: App,
  { release, settings }: Formation,
  instances: Instance[],
): Promise<void> {
  if (instances.length === 0) return;
  await ensureProvisioned(app);
  for (const instance of instances) recordInstance(app, instance);
  await runnerOf(app, release).start(instances, settings);
}

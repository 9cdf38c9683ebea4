import type { AppWithData } from '../../state/app.ts';
import { type Instance, recordInstance } from '../../state/instances.ts';
import { findRecord } from '../../state/releases.ts';
import { ensureProvisioned } from '../as-app/app-user.ts';
import { settingsOf } from '../plan/environment.ts';
import type { Formation } from '../plan/formation.ts';
import { runnerOf } from '../runners/runners.ts';

/** Records each before it starts, so that a recovery finds it whatever happens. */
export async function startInstances(
  { app, data }: AppWithData,
  { release, settings }: Formation,
  instances: Instance[],
): Promise<void> {
  if (instances.length === 0) return;
  await ensureProvisioned(app);
  for (const instance of instances) recordInstance(app, instance);
  for (const number of new Set(instances.map((instance) => instance.release))) {
    // A service that has not changed stays with the release that started it, and with that one's checkout.
    const earlier = number === release.number ? undefined : findRecord(app, number)?.release;
    const those = instances.filter((instance) => instance.release === number);
    await runnerOf(app, earlier ?? release).start(those, earlier ? settingsOf(earlier) : settings, data);
  }
}

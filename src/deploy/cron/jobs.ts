import { join } from 'node:path';
import { ask } from '../../host/spool/ask.ts';
import { haveStopped } from '../../host/supervisor/index.ts';
import { loadZone } from '../../lib/schedule/zone.ts';
import { listFolder, remove } from '../../lib/system/files.ts';
import { waitUntil } from '../../lib/system/wait.ts';
import type { AppWithData } from '../../state/app.ts';
import { cronInstance, isCronInstance } from '../../state/instances.ts';
import { ensureProvisioned } from '../as-app/app-user.ts';
import type { Formation } from '../plan/formation.ts';
import { unitSettings } from '../plan/unit-settings.ts';
import { runnerOf } from '../runners/runners.ts';

/**
 * A job keeps its name from release to release, and only its script changes. So a run that is
 * under way survives a deploy, and the next cannot start beside it.
 */
export async function scheduleCron(
  { app, data }: AppWithData,
  formation: Formation | undefined,
): Promise<void> {
  const wanted = formation?.cron ?? [];
  const before = listFolder(app.paths.launch).filter(isCronInstance);
  if (wanted.length + before.length === 0) return;
  const { toCalendar } = await import('../../lib/schedule/expression.ts');
  await ensureProvisioned(app);
  for (const { name, command } of wanted) {
    if (formation) await runnerOf(app, formation.release).prepareCron({ type: name, command }, data);
  }
  const zone = await loadZone(formation?.settings.CRON_TZ);
  const jobs = wanted.map(({ name, schedule = '' }) => ({
    instance: cronInstance(name),
    calendar: toCalendar(schedule),
    zone,
  }));
  const unit = unitSettings(formation?.settings, Boolean(formation?.release.build.containers));
  await ask(app, { do: 'schedule', jobs, unit });

  const dropped = before.filter((name) => !jobs.some(({ instance }) => instance === name));
  await waitUntil(() => haveStopped(app, dropped), { timeoutMs: (unit.stopTimeout + 5) * 1000 });
  for (const name of dropped) remove(join(app.paths.launch, name));
}

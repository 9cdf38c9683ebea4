import { join } from 'node:path';
import { ask } from '../apply/ask.ts';
import type { App } from '../state/app.ts';
import { cronInstance, isCronInstance } from '../state/instances.ts';
import { haveStopped } from '../supervisor/index.ts';
import { listFolder, remove } from '../system/files.ts';
import { waitUntil } from '../system/wait.ts';
import type { Formation } from './formation.ts';
import { ensureProvisioned } from './job.ts';
import { writeLaunchScript } from './scripts.ts';
import { oneOff } from './tasks.ts';
import { unitSettings } from './unit.ts';

/**
 * A job keeps its name from release to release, and only its script changes. So a run that is
 * under way survives a deploy, and the next cannot start beside it.
 */
export async function scheduleCron(app: App, formation: Formation | undefined): Promise<void> {
  const wanted = formation?.cron ?? [];
  const before = listFolder(app.paths.launch).filter(isCronInstance);
  if (wanted.length + before.length === 0) return;
  const { toCalendar } = await import('../cron/schedule.ts');
  await ensureProvisioned(app);
  for (const { name, command } of wanted) {
    if (formation)
      writeLaunchScript(app, cronInstance(name), await oneOff(app, formation.release, name, command, true));
  }
  const jobs = wanted.map(({ name, schedule = '' }) => ({
    instance: cronInstance(name),
    calendar: toCalendar(schedule),
  }));
  const unit = unitSettings(formation?.settings);
  await ask(app, { do: 'schedule', jobs, unit });

  const dropped = before.filter((name) => !jobs.some(({ instance }) => instance === name));
  await waitUntil(() => haveStopped(app, dropped), { timeoutMs: (unit.stopTimeout + 5) * 1000 });
  for (const name of dropped) remove(join(app.paths.launch, name));
}

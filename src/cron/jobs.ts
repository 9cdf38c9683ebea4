import { join } from 'node:path';
import { ensureProvisioned } from '../as-app/app-user.ts';
import { writeLaunchScript } from '../as-app/launch-script.ts';
import { oneOff } from '../as-app/release-commands.ts';
import type { Change } from '../change/change.ts';
import type { Settings } from '../env/settings.ts';
import { PaasError } from '../errors.ts';
import type { Formation } from '../plan/formation.ts';
import { unitSettings } from '../plan/unit-settings.ts';
import { isKnownZone, keepsSameTime, loadZone } from '../schedule/zone.ts';
import { ask } from '../spool/ask.ts';
import type { App } from '../state/app.ts';
import { cronInstance, isCronInstance } from '../state/instances.ts';
import { readHistory, type Release } from '../state/releases.ts';
import { haveStopped } from '../supervisor/index.ts';
import { listFolder, remove } from '../system/files.ts';
import { waitUntil } from '../system/wait.ts';

/**
 * A job keeps its name from release to release, and only its script changes. So a run that is
 * under way survives a deploy, and the next cannot start beside it.
 */
export async function scheduleCron(app: App, formation: Formation | undefined): Promise<void> {
  const wanted = formation?.cron ?? [];
  const before = listFolder(app.paths.launch).filter(isCronInstance);
  if (wanted.length + before.length === 0) return;
  const { toCalendar } = await import('../schedule/expression.ts');
  await ensureProvisioned(app);
  for (const { name, command } of wanted) {
    if (formation)
      writeLaunchScript(app, cronInstance(name), await oneOff(app, formation.release, name, command, true));
  }
  const zone = await loadZone(formation?.settings.CRON_TZ);
  const jobs = wanted.map(({ name, schedule = '' }) => ({
    instance: cronInstance(name),
    calendar: toCalendar(schedule),
    zone,
  }));
  const unit = unitSettings(formation?.settings);
  await ask(app, { do: 'schedule', jobs, unit });

  const dropped = before.filter((name) => !jobs.some(({ instance }) => instance === name));
  await waitUntil(() => haveStopped(app, dropped), { timeoutMs: (unit.stopTimeout + 5) * 1000 });
  for (const name of dropped) remove(join(app.paths.launch, name));
}

/** A zone that the app has had before is no reason to refuse it: its schedules follow the server's. */
export async function checkCronZone(
  { app, isRestore, report: { warn } }: Change,
  { build, environment: { TZ } }: Pick<Release, 'build' | 'environment'>,
  { CRON_TZ, PAAS_BACKUP_SCHEDULE }: Settings,
): Promise<void> {
  if (!PAAS_BACKUP_SCHEDULE && !build.processes.some(({ kind }) => kind === 'cron')) return;
  if (CRON_TZ && !isKnownZone(CRON_TZ)) {
    const problem = `CRON_TZ is ${CRON_TZ}, which is not a time zone that the server knows`;
    const hint =
      'Write one such as Europe/Berlin or UTC, with its capitals. The zones are in the package tzdata.';
    const hadIt =
      isRestore || readHistory(app).some(({ release }) => release?.environment.CRON_TZ?.trim() === CRON_TZ);
    if (!hadIt) throw new PaasError(problem, hint);
    warn(`${problem}, so schedules follow the server's. ${hint}`);
  }
  if (CRON_TZ || !TZ) return;
  const name = TZ.replace(/^:/, '');
  const isKnown = isKnownZone(name);
  if (name === '/etc/localtime') return;
  if (isKnown && keepsSameTime(await loadZone(name), await loadZone(undefined))) return;
  warn(
    `TZ is ${TZ}, but schedules follow the server's time zone. To change that, set CRON_TZ${isKnown ? `=${name}` : ''}`,
  );
}

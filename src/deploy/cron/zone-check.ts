import type { Settings } from '../../env/settings.ts';
import { PaasError } from '../../lib/errors.ts';
import { isKnownZone, keepsSameTime, loadZone } from '../../lib/schedule/zone.ts';
import { readHistory, type Release } from '../../state/releases.ts';
import type { Change } from '../change/change.ts';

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

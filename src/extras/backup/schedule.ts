import { statSync } from 'node:fs';
import { join } from 'node:path';
import * as v from 'valibot';
import { settingsWithConfig } from '../../deploy/build/environment.ts';
import { nextRun } from '../../lib/schedule/calendar.ts';
import { toCalendar } from '../../lib/schedule/expression.ts';
import { loadZone } from '../../lib/schedule/zone.ts';
import { type App, readAppState } from '../../state/app.ts';
import { parentOf } from '../../state/names.ts';
import { liveRecord } from '../../state/releases.ts';
import { readState, writeState } from '../../state/store.ts';

const RETRY_MS = 15 * 60_000;

const Failure = v.object({
  message: v.string(),
  hint: v.optional(v.string()),
  uncopied: v.optional(v.string()),
});

const Status = v.object({
  /** The schedule and its zone, and since when they hold. */
  schedule: v.optional(v.object({ text: v.string(), since: v.number() })),
  /** When the last backup began that is on the disk, and when the last try did. */
  takenAt: v.optional(v.number()),
  triedAt: v.optional(v.number()),
  failure: v.optional(Failure),
});

type Status = v.InferOutput<typeof Status>;

const statusFile = (app: App): string => join(app.paths.folder, 'backups.json');

/** A corrupt one must not end the backups. */
export function readBackupStatus(app: App): Status {
  try {
    return readState(statusFile(app), Status) ?? {};
  } catch {
    return {};
  }
}

export function recordBackup(app: App, began: number, failure: Status['failure']): void {
  const before = readBackupStatus(app);
  const isRetry = before.failure?.uncopied !== undefined && before.failure.uncopied === failure?.uncopied;
  const takenAt = (failure && !failure.uncopied) || isRetry ? before.takenAt : began;
  writeState(statusFile(app), { ...before, takenAt, triedAt: began, failure });
}

/** The first time after `after`, or after the last backup, at which the schedule asks for one. */
export async function nextBackup(app: App, after = 0): Promise<number | undefined> {
  const state = readAppState(app);
  const live = liveRecord(app, state);
  if (
    parentOf(app.name) ||
    !(state.config.PAAS_BACKUP_SCHEDULE ?? live?.release.environment.PAAS_BACKUP_SCHEDULE)
  )
    return undefined;
  const { PAAS_BACKUP_SCHEDULE, CRON_TZ } = settingsWithConfig(app, state.config);
  if (!PAAS_BACKUP_SCHEDULE) return undefined;
  const status = readBackupStatus(app);
  const text = `${PAAS_BACKUP_SCHEDULE} ${CRON_TZ ?? ''}`;
  let since = status.schedule?.since ?? 0;
  if (status.schedule?.text !== text) {
    // It came with the last write of the state, or before.
    since = statSync(app.paths.state).mtimeMs;
    writeState(statusFile(app), { ...status, schedule: { text, since } });
  }
  return nextRun(
    toCalendar(PAAS_BACKUP_SCHEDULE),
    await loadZone(CRON_TZ),
    Math.max(since, status.takenAt ?? 0, after),
  );
}

/** A turn that was missed is made up once. After a failure, the next try is at the next turn or in 15 minutes. */
export async function isBackupDue(app: App, { byScheduleAlone = false } = {}): Promise<boolean> {
  const { failure, triedAt = 0 } = readBackupStatus(app);
  const next = await nextBackup(app, failure ? triedAt : 0);
  if (next === undefined) return false;
  return (
    next <= Date.now() || (!byScheduleAlone && failure !== undefined && Date.now() - triedAt >= RETRY_MS)
  );
}

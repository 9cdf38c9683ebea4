import { tryLock } from '../../lib/system/lock.ts';
import { formatTime } from '../../lib/text/format.ts';
import { type Check, checkEachApp, type Fault } from '../../server/doctor/finding.ts';
import type { App } from '../../state/app.ts';
import { type Host, typed } from '../../state/host.ts';
import { nextBackup, readBackupStatus } from './schedule.ts';

const BACKUP_GRACE_MS = 10 * 60_000;
const LONGEST_BACKUP_MS = 6 * 3_600_000;

async function backupFaults(app: App): Promise<Fault[]> {
  const now = `Run: ${typed(app.host, `backups:create ${app.name}`)}`;
  const { failure } = readBackupStatus(app);
  if (failure)
    return [
      {
        problem: `the last backup of ${app.name} failed: ${failure.message}`,
        fix: `${failure.hint ?? ''} ${now}`.trim(),
      },
    ];
  const due = await nextBackup(app);
  if (!due || Date.now() - due < BACKUP_GRACE_MS) return [];
  const problem = `the backup of ${app.name} is overdue: one was due at ${formatTime(new Date(due).toISOString())}`;
  const unlock = await tryLock(app.paths.backupLock, 0);
  unlock?.();
  if (unlock) return [{ problem, fix: now }];
  return Date.now() - due < LONGEST_BACKUP_MS
    ? []
    : [
        {
          problem: `${problem}, and is still being taken`,
          fix: 'See whether the backup repository answers.',
        },
      ];
}

export const backupChecks = (host: Host): Check[] => [checkEachApp(host, 'backups', backupFaults)];

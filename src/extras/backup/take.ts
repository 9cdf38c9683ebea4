import { closeSync, openSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { reportState } from '../../deploy/alerts/firing.ts';
import { settingsWithConfig } from '../../deploy/build/environment.ts';
import { DISK_FULL, explain, PaasError } from '../../lib/errors.ts';
import { diskSpace, lowWater } from '../../lib/system/disk.ts';
import { ensureFolder, remove, syncFolder } from '../../lib/system/files.ts';
import { withLock } from '../../lib/system/lock.ts';
import { sleep } from '../../lib/system/wait.ts';
import { formatBytes } from '../../lib/text/format.ts';
import type { Warn } from '../../lib/text/user-file.ts';
import { type App, listApps, readAppState } from '../../state/app.ts';
import { audit } from '../../state/audit.ts';
import { type Host, typed } from '../../state/host.ts';
import { isBeingReplaced } from '../addons/reach.ts';
import { writeArchiveFile } from './archive/write.ts';
import { withBackup } from './contents.ts';
import { copyOffsite, readOffsite } from './offsite.ts';
import { isBackupDue, readBackupStatus, recordBackup } from './schedule.ts';
import { backupFile, idAt, storedBackups } from './stored.ts';

/** Takes a backup onto the server's disk, copies it off if there is a repository, and returns its id. */
export function storeBackup(app: App, warn: Warn, onlyIfDue = false): Promise<string | undefined> {
  return withLock(app.paths.backupLock, async () => {
    if (onlyIfDue && !(await isBackupDue(app))) return undefined;
    const keep = settingsWithConfig(app, readAppState(app).config).PAAS_BACKUP_KEEP;
    const offsite = readOffsite(app.host);
    const began = Date.now();
    // A repository that is down for days must not use up the backups that are kept with one for each try.
    const uncopied = readBackupStatus(app).failure?.uncopied;
    let id =
      onlyIfDue && uncopied && !(await isBackupDue(app, { byScheduleAlone: true })) ? uncopied : undefined;
    try {
      id ??= await writeBackup(app, keep, Boolean(offsite), warn);
      if (offsite)
        await withLock(join(app.host.paths.activity, '.restic.lock'), () =>
          copyOffsite(app, offsite, id ?? '', keep),
        );
    } catch (cause) {
      const { message, hint } = explain(cause);
      const error = id
        ? new PaasError(`backup ${id} is on the server, but not off it: ${message}`, hint)
        : explain(cause);
      const what = id ? 'a backup could not be copied off the server' : 'a backup failed';
      reportState(app, { event: 'backup', ok: false, text: `${what}. See: ${typed(app.host, 'doctor')}` });
      recordBackup(app, began, { message: error.message, hint: error.hint, uncopied: id });
      throw error;
    }
    recordBackup(app, began, undefined);
    reportState(app, { event: 'backup', ok: true, text: 'a backup has succeeded again.' });
    return id;
  });
}

/** An older backup goes only once the new one is whole. */
async function writeBackup(app: App, keep: number, uncompressed: boolean, warn: Warn): Promise<string> {
  const { backups } = app.paths;
  const dropSpare = (): void =>
    storedBackups(app)
      .slice(0, -keep)
      .forEach(({ id }) => remove(backupFile(app, id)));
  ensureFolder(backups, 0o700);
  dropSpare();
  while (storedBackups(app).some(({ id }) => id === idAt(new Date()))) await sleep(100);
  const [id, draft, keepFree] = [idAt(new Date()), join(backups, '.draft'), lowWater(backups)];
  const assertRoom = (bytes: number): void => {
    if (diskSpace(backups).free - bytes >= keepFree) return;
    throw new PaasError(
      `${DISK_FULL}: a backup would leave less than ${formatBytes(keepFree)} free`,
      'Free some space, or lower PAAS_BACKUP_KEEP.',
    );
  };
  const fd = openSync(draft, 'w', 0o600);
  try {
    await withBackup(app, { warn, keepFree, uncompressed }, async ({ manifest, parts, confirm }) => {
      await writeArchiveFile(fd, manifest, parts, assertRoom);
      confirm();
    });
    renameSync(draft, backupFile(app, id));
  } finally {
    closeSync(fd);
    remove(draft);
  }
  syncFolder(backups);
  dropSpare();
  return id;
}

/** One app at a time, in a process of its own, so that a long backup holds up no other chore. */
export async function takeDueBackups(host: Host): Promise<void> {
  for (const app of listApps(host)) {
    const say = (text: string): void => console.error(`${app.name}: ${text}`);
    if (!(await isBackupDue(app).catch(() => false))) continue;
    // It stays due, and to wait here would hold up the other apps.
    if (await isBeingReplaced(app)) continue;
    const finish = audit(host, {
      key: 'paas',
      command: 'backups:create',
      app: app.name,
      detail: 'PAAS_BACKUP_SCHEDULE',
    });
    await storeBackup(app, say, true).then(
      () => finish('ok'),
      (error: unknown) => (say(explain(error).message), finish('failed')),
    );
  }
}

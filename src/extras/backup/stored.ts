import { statSync } from 'node:fs';
import { join } from 'node:path';
import { listFolder } from '../../lib/system/files.ts';
import type { App } from '../../state/app.ts';

/** A backup is named by when it began, in UTC. */
export const BACKUP_ID = /^(\d{4})(\d\d)(\d\d)-(\d\d)(\d\d)(\d\d)$/;

export const idAt = (time: Date): string =>
  time.toISOString().slice(0, 19).replace(/[-:]/g, '').replace('T', '-');
export const timeOfId = (id: string): string => id.replace(BACKUP_ID, '$1-$2-$3T$4:$5:$6.000Z');

export const backupFile = (app: App, id: string): string => join(app.paths.backups, `${id}.tar`);

/** The backups on this server, oldest first. */
export function storedBackups(app: App): { id: string; bytes: number }[] {
  return listFolder(app.paths.backups).flatMap((name) => {
    const id = name.replace(/\.tar$/, '');
    const bytes = BACKUP_ID.test(id) && statSync(backupFile(app, id), { throwIfNoEntry: false })?.size;
    return bytes ? { id, bytes } : [];
  });
}

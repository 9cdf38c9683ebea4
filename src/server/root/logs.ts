import {
  chmodSync,
  closeSync,
  copyFileSync,
  existsSync,
  lchownSync,
  lstatSync,
  openSync,
  renameSync,
  truncateSync,
} from 'node:fs';
import { join } from 'node:path';
import { currentUser } from '../../lib/system/accounts.ts';
import { ensureFolder, listFolder } from '../../lib/system/files.ts';
import { filesOfNginx, oversizedNginxLogs } from '../../nginx/logs.ts';
import type { App } from '../../state/app.ts';

/** Rotated copies take the folder's group, which is the paas account's. */
const LOG_FOLDER = 0o2751;

/**
 * After logrotate nginx's workers open every log again, so the folder lets them through, and the files
 * are what is private. They are made here, since nginx would make them for everyone to read.
 */
export function provisionLogs(app: App, accountGroup: number): void {
  const { logs } = app.paths;
  const owner = { uid: currentUser().uid, gid: accountGroup };
  const files = filesOfNginx(app);
  const modeOf = (path: string): number => (lstatSync(path, { throwIfNoEntry: false })?.mode ?? 0) & 0o7777;
  if (modeOf(logs) === LOG_FOLDER && files.every((file) => modeOf(file) === 0o640)) return;
  if (!existsSync(logs)) ensureFolder(logs, 0o750, owner);
  for (const file of files) closeSync(openSync(file, 'a', 0o640));
  for (const file of listFolder(logs).map((name) => join(logs, name))) {
    lchownSync(file, lstatSync(file).uid, accountGroup);
    chmodSync(file, 0o640);
  }
  ensureFolder(logs, LOG_FOLDER, owner);
}

/** Copies and truncates: nginx would make a new file that everyone can read. */
export function rotateNginxLogs(app: App): void {
  for (const file of oversizedNginxLogs(app)) {
    try {
      if (existsSync(`${file}.1`)) renameSync(`${file}.1`, `${file}.2`);
      copyFileSync(file, `${file}.1`);
    } finally {
      // On a full disk the copy fails, and truncating matters most.
      truncateSync(file);
    }
  }
}

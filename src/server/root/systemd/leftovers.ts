import { lstatSync } from 'node:fs';
import { readUids, writeUids } from '../../../host/supervisor/systemd/uids.ts';
import { tryExec } from '../../../lib/system/exec.ts';
import type { Ownership } from '../../../lib/system/files.ts';
import type { App } from '../../../state/app.ts';
import endUser from './end-user.sh?raw';

const OPEN_FOLDERS = ['/tmp', '/var/tmp', '/dev/shm', '/dev/mqueue', '/run/lock'];

/** Units' own temporary folders go with the unit. */
const findFilesOf = ({ uid }: Ownership, ...action: string[]): Promise<unknown> =>
  tryExec([
    'find',
    '-H',
    ...OPEN_FOLDERS,
    '-xdev',
    '-name',
    'systemd-private-*',
    '-prune',
    '-o',
    '-uid',
    String(uid),
    ...action,
  ]);

/** Ends and deletes what a user has outside its own folders, which the next user with that uid would inherit. */
export async function removeLeftovers(user: Ownership): Promise<void> {
  if (user.uid === 0) return;
  // What `run` left behind belongs to no unit.
  const asUser = { uid: user.uid, gid: user.gid, cwd: '/' };
  await tryExec(['/bin/sh', '-c', endUser], asUser);
  await findFilesOf(user, '-prune', '-execdir', 'rm', '-rf', '--one-file-system', '--', '{}', '+');
}

/** Whoever had a new user's uid before may not have been an app, so their files go to root. */
export async function disownLeftovers(user: Ownership): Promise<void> {
  await findFilesOf(user, '-execdir', 'chown', '-h', '0:0', '--', '{}', '+');
}

/** Call before the app gets a new user. What an uninstall kept still has the old uid, and was sealed when that ended. */
export function recordEndOfUid(app: App): void {
  const home = lstatSync(app.paths.home, { throwIfNoEntry: false });
  if (!home) return;
  const { earlier, since } = readUids(app);
  const ended = { uid: home.uid, from: since, until: lstatSync(app.paths.homeRoot).ctimeMs };
  writeUids(app, { earlier: [...earlier, ended], since: Date.now() });
}

import { randomUUID } from 'node:crypto';
import {
  closeSync,
  constants,
  existsSync,
  fchmodSync,
  fchownSync,
  lstatSync,
  mkdirSync,
  openSync,
  unlinkSync,
} from 'node:fs';
import { join } from 'node:path';
import { installHooks } from '../../host/git/hooks.ts';
import { WAKE_REQUEST } from '../../host/spool/request.ts';
import login from '../../host/ssh/login.sh.mustache?raw';
import { APPS_GROUP, FETCHER, RECEIVER } from '../../host/supervisor/systemd/names.ts';
import { findGroup, requireUser } from '../../lib/system/accounts.ts';
import { ensureFolder, type Ownership, writeAtomic } from '../../lib/system/files.ts';
import { shellJoin, shellQuote } from '../../lib/text/shell.ts';
import { render } from '../../lib/text/template.ts';
import { TOKEN_FILE } from '../../nginx/probe.ts';
import { type Host, paasCommand } from '../../state/host.ts';

/** The lasting folders under the root. `account` owns the state; the caller owns the rest. */
export function createFolders(host: Host, account: Ownership): void {
  const { root, paths, supervisor } = host;
  if (supervisor === 'systemd') ensureFolder(root, 0o755);
  for (const folder of [
    paths.bin,
    paths.plugins,
    paths.nginx,
    paths.routings,
    paths.certificates,
    join(paths.nginx, 'cache'),
  ])
    ensureFolder(folder, 0o755);
  for (const folder of [paths.homes, paths.data, paths.logs]) ensureFolder(folder, 0o711);
  // Shut to the apps' group, even for a log that somebody has deleted and nginx has made anew.
  const apps = supervisor === 'systemd' && findGroup(APPS_GROUP);
  if (apps) ensureFolder(paths.logs, 0o701, { uid: 0, gid: apps.gid });
  ensureFolder(paths.apps, 0o711, account);
  ensureFolder(paths.ports, 0o700, account);
  ensureFolder(paths.backups, 0o700, account);
  ensureFolder(paths.account, 0o700, account);
  const shared = supervisor === 'systemd' ? { uid: account.uid, gid: requireUser(RECEIVER).gid } : account;
  ensureFolder(paths.webhooks, 0o750, shared);
  ensureFolderNotLink(paths.webhookQueue, 0o770, shared);
  ensureFolder(paths.mirrors, 0o700, supervisor === 'systemd' ? requireUser(FETCHER) : account);
  ensureFolder(paths.challenges, 0o755, account);
  const token = join(paths.challenges, TOKEN_FILE);
  if (!existsSync(token)) writeAtomic(token, randomUUID(), { mode: 0o644, owner: account });
  installHooks(paths.hooks);
  const paas = shellJoin(paasCommand(host));
  writeAtomic(paths.login, render(login, { paas, wakeFile: shellQuote(join(paths.spool, WAKE_REQUEST)) }), {
    mode: 0o755,
  });
  // On the PATH of plugins.
  writeAtomic(join(paths.bin, 'paas'), `#!/bin/sh\nexec ${paas} "$@"\n`, { mode: 0o755 });
}

/** For one whose parent is the paas account's, which could point it at any folder of root's. */
function ensureFolderNotLink(folder: string, mode: number, { uid, gid }: Ownership): void {
  if (lstatSync(folder, { throwIfNoEntry: false })?.isSymbolicLink()) unlinkSync(folder);
  mkdirSync(folder, { recursive: true, mode });
  const fd = openSync(folder, constants.O_DIRECTORY | constants.O_NOFOLLOW);
  try {
    fchownSync(fd, uid, gid);
    fchmodSync(fd, mode);
  } finally {
    closeSync(fd);
  }
}

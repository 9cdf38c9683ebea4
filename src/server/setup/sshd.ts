import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { readsOurKeys, SSHD_DROP_INS } from '../../host/ssh/sshd-settings.ts';
import { ACCOUNT } from '../../host/supervisor/systemd/names.ts';
import { tryExec } from '../../lib/system/exec.ts';
import { remove } from '../../lib/system/files.ts';
import type { Host } from '../../state/host.ts';
import { describeSshd } from '../root/sshd.ts';
import { installDropIn } from './drop-ins.ts';

const DROP_IN = join(SSHD_DROP_INS, 'paas.conf');

/** Open sessions outlast this. A reload would end an sshd that was started by its socket. */
const restartSshd = (): Promise<unknown> => tryExec(['systemctl', 'try-restart', 'ssh.service']);

/** Has sshd run, and read our keys even where it looks elsewhere for everyone else's. Returns its port. */
export async function connectSshd({ paths }: Host): Promise<number> {
  if ((await tryExec(['systemctl', 'is-active', 'ssh.service', 'ssh.socket'])).status !== 0)
    await tryExec(['systemctl', 'enable', '--now', 'ssh.service']);
  const sshd = await describeSshd();
  if (!sshd.complaint && !readsOurKeys(sshd, paths.authorizedKeys)) {
    installDropIn(DROP_IN, `Match User ${ACCOUNT}\n  AuthorizedKeysFile ${paths.authorizedKeys}\n`);
    // If sshd does not read that folder, or minds the file, the trial names what to do by hand.
    if (readsOurKeys(await describeSshd(), paths.authorizedKeys)) await restartSshd();
    else remove(DROP_IN);
  }
  return sshd.endpoints[0]?.port ?? 22;
}

export async function disconnectSshd(): Promise<void> {
  if (!existsSync(DROP_IN)) return;
  remove(DROP_IN);
  if (!(await describeSshd()).complaint) await restartSshd();
}

import { join } from 'node:path';
import { INSTALL_FOLDER } from '../../../host/supervisor/systemd/names.ts';
import { PaasError } from '../../../lib/errors.ts';
import { exec } from '../../../lib/system/exec.ts';
import { readIfPresent, removeForGood, writeAtomic } from '../../../lib/system/files.ts';
import { shellJoin, shellQuote } from '../../../lib/text/shell.ts';
import { render } from '../../../lib/text/template.ts';
import { type Host, paasCommand } from '../../../state/host.ts';
import script from './door.sh?raw';
import receiver from './receive.sh.mustache?raw';

// For as long as a move lasts, the old server has a key to the new one, so that no file passes through the laptop.

const RECEIVER = join(INSTALL_FOLDER, 'receive-move');
/** Named to come last, since the last rule for a user decides. */
const SUDOERS_FILE = '/etc/sudoers.d/zz-paas-move';

const userFile = ({ paths }: Host): string => join(paths.move, 'user');

async function setKey(user: string, line: string): Promise<void> {
  const [, , uid, gid, , cwd] = (await exec(['getent', 'passwd', user])).split(':');
  await exec(['/bin/sh', '-c', script, 'paas', line], { uid: Number(uid), gid: Number(gid), cwd });
}

export async function openDoor(host: Host, user: string, publicKey: string): Promise<void> {
  if (!/^\w[\w.-]*$/.test(user))
    throw new PaasError(`a move cannot use the login ${user}`, 'Log in as root.');
  await closeDoor(host);
  writeAtomic(userFile(host), user);
  const view = { standby: shellQuote(host.paths.standby), paas: shellJoin(paasCommand(host)) };
  writeAtomic(RECEIVER, render(receiver, view), { mode: 0o700 });
  if (user !== 'root')
    writeAtomic(SUDOERS_FILE, `${user} ALL=(root) NOPASSWD: ${RECEIVER}\n`, { mode: 0o440 });
  const command = `${user === 'root' ? '' : 'sudo -n '}${RECEIVER} \\"$SSH_ORIGINAL_COMMAND\\" \\"$SSH_CONNECTION\\"`;
  await setKey(user, `restrict,command="${command}" ${publicKey}`);
}

export async function closeDoor(host: Host): Promise<void> {
  const user = readIfPresent(userFile(host));
  if (!user) return;
  await setKey(user, '');
  [SUDOERS_FILE, RECEIVER, userFile(host)].forEach(removeForGood);
}

import { join } from 'node:path';
import { exec, start, tryExec } from '../../../lib/system/exec.ts';
import { ensureFolder, remove, writeAtomic } from '../../../lib/system/files.ts';
import type { Reporter } from '../../../lib/text/reporter.ts';
import type { Host } from '../../../state/host.ts';
import { finishStep } from '../call.ts';
import type { Order } from '../protocol.ts';

/** The new server's name in the ssh config of the move. */
export const NEW_SERVER = 'new';

const folderOf = ({ paths }: Host): string => join(paths.move, 'ssh');

export const sshCommand = (host: Host): string[] => ['ssh', '-F', join(folderOf(host), 'config')];

/** Returns the public half. */
export async function makeKey(host: Host): Promise<string> {
  const key = join(folderOf(host), 'key');
  ensureFolder(host.paths.move, 0o700);
  remove(folderOf(host));
  ensureFolder(folderOf(host), 0o700);
  await exec(['ssh-keygen', '-q', '-t', 'ed25519', '-N', '', '-C', '', '-f', key]);
  await exec(['sync', key]);
  return (await exec(['ssh-keygen', '-y', '-f', key])).trim();
}

export function saveChannel(host: Host, { address, port, user, hostKeys }: Order): void {
  const folder = folderOf(host);
  writeAtomic(join(folder, 'known_hosts'), hostKeys.map((key) => `${NEW_SERVER} ${key}\n`).join(''));
  const settings = {
    ...{ HostName: address, Port: port, User: user, HostKeyAlias: NEW_SERVER, StrictHostKeyChecking: 'yes' },
    ...{
      IdentityFile: join(folder, 'key'),
      IdentitiesOnly: 'yes',
      UserKnownHostsFile: join(folder, 'known_hosts'),
    },
    ...{
      BatchMode: 'yes',
      LogLevel: 'ERROR',
      ConnectTimeout: 20,
      ServerAliveInterval: 5,
      ServerAliveCountMax: 4,
    },
    ...{ ControlMaster: 'auto', ControlPath: join(host.runFolder, 'move.ssh'), ControlPersist: 600 },
  };
  writeAtomic(
    join(folder, 'config'),
    Object.entries(settings)
      .map((pair) => `${pair.join(' ')}\n`)
      .join(''),
  );
}

export async function forgetChannel(host: Host): Promise<void> {
  await tryExec([...sshCommand(host), '-O', 'exit', NEW_SERVER]);
  remove(folderOf(host));
}

export const stepOnNew = (host: Host, name: string, input: unknown, report: Reporter): Promise<unknown> =>
  finishStep(start([...sshCommand(host), NEW_SERVER, name], { cwd: '/' }), input, report);

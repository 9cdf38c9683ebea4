import { PaasError } from '../errors.ts';
import { type Host, paasCommand } from '../state/host.ts';
import { currentUser, findUser, isRoot } from '../system/accounts.ts';
import { findExecutable } from '../system/exec.ts';
import { ACCOUNT } from './systemd/names.ts';

/** Whether this process is the one user who may write the server's state. */
export function isAccount(host: Host): boolean {
  return host.supervisor === 'embedded' || findUser(ACCOUNT)?.uid === currentUser().uid;
}

/** The command line that runs a paas command as that user. */
export function asAccount(host: Host, ...words: string[]): string[] {
  if (isAccount(host)) return paasCommand(host, ...words);
  if (!isRoot()) throw new PaasError('only root and the paas account can do that here', 'Use sudo, or ssh.');
  return [findExecutable('runuser') ?? 'runuser', '-u', ACCOUNT, '--', ...paasCommand(host, ...words)];
}

import { isatty } from 'node:tty';
import { PaasError } from '../../lib/errors.ts';
import { currentUser, findUser, isRoot } from '../../lib/system/accounts.ts';
import { exitStatus, findExecutable, start } from '../../lib/system/exec.ts';
import { sendSignal } from '../../lib/system/processes.ts';
import { type Host, paasCommand } from '../../state/host.ts';
import { ACCOUNT } from './systemd/names.ts';

/** Whether this process is the one user who may write the server's state. */
export function isAccount(host: Host): boolean {
  return host.supervisor === 'embedded' || findUser(ACCOUNT)?.uid === currentUser().uid;
}

/** The command line that runs a paas command as that user. */
export function asAccount(host: Host, ...words: string[]): string[] {
  return isAccount(host) ? paasCommand(host, ...words) : fromRoot(paasCommand(host, ...words));
}

/** In a session of its own: whoever shares root's terminal can type into root's shell. */
export function fromRoot(argv: string[], ownTerminal = false): string[] {
  if (!isRoot()) throw new PaasError('only root and the paas account can do that here', 'Use sudo, or ssh.');
  const runuser = [findExecutable('runuser') ?? 'runuser', '-u', ACCOUNT];
  return [...(ownTerminal ? [...runuser, '--pty'] : ['setsid', '--wait', ...runuser]), '--', ...argv];
}

/** Runs a command that root has typed, on root's stdio, and returns its status. */
export function runForRoot(host: Host, words: string[], input?: string | Buffer): Promise<number> {
  const ownTerminal = input === undefined && [0, 1, 2].every(isatty);
  const child = start(fromRoot(paasCommand(host, ...words), ownTerminal), {
    cwd: '/',
    stdio: [input === undefined ? 'inherit' : 'pipe', 'inherit', 'inherit'],
  });
  child.stdin?.end(input);
  const { pid } = child;
  // The terminal no longer sends them there itself.
  if (pid && !ownTerminal)
    for (const signal of ['SIGINT', 'SIGQUIT', 'SIGHUP'] as const)
      process.on(signal, () => sendSignal(-pid, signal));
  return exitStatus(child);
}

import { randomUUID } from 'node:crypto';
import { mkdtempSync, readFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { exec, tryExec } from '../../lib/system/exec.ts';
import { readIfPresent, remove, writeAtomic } from '../../lib/system/files.ts';
import { withLock } from '../../lib/system/lock.ts';
import { patience, ranOutAfter } from '../../lib/system/wait.ts';
import type { Host } from '../../state/host.ts';
import type { Endpoint } from './sshd-settings.ts';

const COMMENT = 'trial of paas';
const TIMEOUT_MS = 30_000;
const OPTIONS =
  `BatchMode=yes IdentitiesOnly=yes IdentityAgent=none StrictHostKeyChecking=no UserKnownHostsFile=/dev/null
  GlobalKnownHostsFile=/dev/null LogLevel=ERROR`.split(/\s+/);

/** authorized_keys, without the line of a trial that is under way or was cut short. */
export function writtenKeys({ paths }: Host): string {
  return (readIfPresent(paths.authorizedKeys) ?? '').replace(
    new RegExp(`^restrict,command="echo .* ${COMMENT}\n`, 'gm'),
    '',
  );
}

/** Logs in with a key that is made for this, and can only echo a word. Returns what went wrong, if anything. */
export async function tryLogin(
  host: Host,
  { address, port }: Endpoint,
  keyType = 'ed25519',
): Promise<string | undefined> {
  const folder = mkdtempSync(join(host.paths.activity, 'trial-'));
  const [key, word] = [join(folder, 'key'), randomUUID()];
  const env = { PATH: host.path };
  const timeout = patience(TIMEOUT_MS);
  let began = 0;
  try {
    await exec(['ssh-keygen', '-q', '-t', keyType, '-N', '', '-C', COMMENT, '-f', key], { env });
    const { stdout, stderr } = await withLock(`${host.paths.keys}.lock`, async () => {
      const before = writtenKeys(host);
      writeAtomic(
        host.paths.authorizedKeys,
        `restrict,command="echo ${word}" ${readFileSync(`${key}.pub`, 'utf8')}${before}`,
      );
      const options = [
        '-F',
        '/dev/null',
        '-i',
        key,
        '-p',
        String(port),
        '-l',
        userInfo().username,
        ...OPTIONS.flatMap((one) => ['-o', one]),
      ];
      began = Date.now();
      return tryExec(['ssh', ...options, address, 'help'], { env, timeout }).finally(() =>
        writeAtomic(host.paths.authorizedKeys, before),
      );
    });
    const answer = stdout.toString();
    if (answer === `${word}\n`) return undefined;
    if (Date.now() - began >= timeout) return ranOutAfter(timeout);
    // git takes whatever is printed for its own protocol.
    if (answer.includes(word))
      return `a login prints ${JSON.stringify(answer.replace(word, '').trim().slice(0, 80))}, which breaks git; /etc/ssh/sshrc is the usual source`;
    return (stderr || answer).trim().split('\n').at(-1)?.trim() || 'the command of the key was not run';
  } finally {
    remove(folder);
  }
}

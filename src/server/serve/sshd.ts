import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { hasLockedPassword, isRoot } from '../../lib/system/accounts.ts';
import { exec, findExecutable, SYSTEM_PATH } from '../../lib/system/exec.ts';
import { ensureFolder, writeAtomic } from '../../lib/system/files.ts';
import { render } from '../../lib/text/template.ts';
import type { Host } from '../../state/host.ts';
import template from './sshd_config.mustache?raw';

const sshdQuote = (path: string): string => `"${path.replace(/["\\]/g, '\\$&')}"`;

/** Writes the config of a private sshd, and returns the command that runs it. */
export async function prepareSshd(host: Host, port: number): Promise<string[]> {
  const folder = join(host.root, 'sshd');
  const hostKey = join(folder, 'host_key');
  const config = join(folder, 'sshd_config');
  const user = userInfo().username;
  ensureFolder(folder, 0o700);
  if (!existsSync(hostKey))
    await exec(['ssh-keygen', '-q', '-t', 'ed25519', '-N', '', '-C', '', '-f', hostKey]);
  writeAtomic(
    join(folder, 'known_hosts'),
    `[127.0.0.1]:${port} ${readFileSync(`${hostKey}.pub`, 'utf8').trim()}\n`,
  );
  // Root's sshd needs its privilege separation folder, which only the system's service would make.
  if (isRoot()) mkdirSync('/run/sshd', { recursive: true, mode: 0o755 });
  const view = {
    port,
    user,
    hostKey: sshdQuote(hostKey),
    authorizedKeys: sshdQuote(host.paths.authorizedKeys.replaceAll('%', '%%')),
    // Without PAM, sshd refuses even keys to an account whose password is locked.
    usePam: isRoot() && hasLockedPassword(user) ? 'yes' : 'no',
  };
  writeAtomic(config, render(template, view));
  return [findExecutable('sshd', `${host.path}:${SYSTEM_PATH}`) ?? 'sshd', '-D', '-e', '-f', config];
}

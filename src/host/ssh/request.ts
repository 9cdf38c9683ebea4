import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { PaasError } from '../../lib/errors.ts';

/** What the client asked sshd to run. */
export function originalCommand(): string {
  const line = process.env.SSH_ORIGINAL_COMMAND ?? '';
  // Node has already replaced any bytes that are not UTF-8, which would change a value unnoticed.
  if (line.includes('\uFFFD') && !isUtf8(readFileSync('/proc/self/environ'))) {
    throw new PaasError('the command is not valid UTF-8', 'Encode binary values as base64.');
  }
  return line;
}

/** git sends `NAME`, `/NAME`, `~/NAME` or `NAME.git`, depending on how the remote is written. */
export function appNameFromRepoPath(path: string): string {
  return path.replace(/^\/?(~\/)?/, '').replace(/(\.git)?\/?$/, '');
}

import { createHash } from 'node:crypto';
import { homedir } from 'node:os';
import { tryExec } from '../../lib/system/exec.ts';
import { readIfPresent } from '../../lib/system/files.ts';
import type { Server } from './look.ts';

/** A line of authorized_keys may begin with options. */
const PUBLIC_KEY = /(?<=^|\s)(?:ssh|ecdsa|sk)-(?![\w-]*cert-)[\w@.-]+ (AAAA[A-Za-z0-9+/]+=*)[^\r\n]*/gm;

const fingerprintOf = (data: string): string =>
  `SHA256:${createHash('sha256').update(Buffer.from(data, 'base64')).digest('base64').replace(/=+$/, '')}`;

/** Of the keys in `own` and `admitted`, the one that ssh's log names. After a login by password, the first of `own`. */
export function pickKey(log: string, own: string, admitted: string): string | undefined {
  const accepted = [...log.matchAll(/Server accepts key: .*?(SHA256:\S+)/g)].at(-1)?.[1];
  const used = [...`${own}\n${admitted}`.matchAll(PUBLIC_KEY)].find(
    ([, data = '']) => fingerprintOf(data) === accepted,
  );
  return used?.[0] ?? own.match(PUBLIC_KEY)?.[0];
}

/** The public key with which the user logs in, and will push. */
export async function ownKey({ login, authorizedKeys }: Server): Promise<string | undefined> {
  const files = (await login.settings('identityfile')).map((file) =>
    readIfPresent(`${file.replace(/^~/, homedir()).replace(/\.pub$/, '')}.pub`),
  );
  const agent = await tryExec(['ssh-add', '-L']).catch(() => undefined);
  return pickKey(login.log, [...files, agent?.stdout].join('\n'), authorizedKeys);
}

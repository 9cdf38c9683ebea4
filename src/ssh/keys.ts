import { dirname } from 'node:path';
import * as v from 'valibot';
import { type Host, paasCommand } from '../state/host.ts';
import { readState, writeState } from '../state/store.ts';
import { ensureFolder, writeAtomic } from '../system/files.ts';
import { withLock } from '../system/lock.ts';
import { shellJoin } from '../text/shell.ts';
import type { PublicKey } from './public-key.ts';

export const KEY_NAME = /^\w[\w.@+-]{0,63}$/;

const Key = v.object({
  name: v.pipe(v.string(), v.regex(KEY_NAME)),
  publicKey: v.pipe(v.string(), v.regex(/^[\w@.-]+ [A-Za-z0-9+/=]+$/)),
  fingerprint: v.string(),
});

export type Key = v.InferOutput<typeof Key>;

export function readKeys(host: Host): Key[] {
  return readState(host.paths.keys, v.object({ keys: v.array(Key) }))?.keys ?? [];
}

/** Edits the list of keys, and writes authorized_keys anew from it. */
export function updateKeys(host: Host, edit: (keys: Key[]) => Key[]): Promise<Key[]> {
  return withLock(`${host.paths.keys}.lock`, () => {
    const keys = edit(readKeys(host));
    writeState(host.paths.keys, { keys });
    ensureFolder(dirname(host.paths.authorizedKeys), 0o700);
    writeAtomic(host.paths.authorizedKeys, keys.map((key) => authorizedLine(host, key)).join(''));
    return keys;
  });
}

/** Adds the keys that are new, named after their comments. Returns the entries of all that were given. */
export async function addAdminKeys(host: Host, given: PublicKey[]): Promise<Key[]> {
  const keys = await updateKeys(host, (existing) => {
    const all = [...existing];
    for (const { publicKey, fingerprint, comment } of given) {
      if (all.some((key) => key.fingerprint === fingerprint)) continue;
      all.push({ name: freeName(all, comment), publicKey, fingerprint });
    }
    return all;
  });
  return keys.filter((key) => given.some(({ fingerprint }) => fingerprint === key.fingerprint));
}

function freeName(keys: Key[], comment: string): string {
  const base = KEY_NAME.test(comment) && comment.length < 60 ? comment : 'admin';
  for (let count = 1; ; count++) {
    const name = count === 1 ? base : `${base}-${count}`;
    if (!keys.some((key) => key.name === name)) return name;
  }
}

/** `restrict` turns off every kind of forwarding; a terminal is allowed back for `run`. */
function authorizedLine(host: Host, key: Key): string {
  const command = `exec ${shellJoin(paasCommand(host, 'ssh', key.name))}`;
  return `restrict,pty,command="${command.replaceAll('"', '\\"')}" ${key.publicKey} ${key.name}\n`;
}

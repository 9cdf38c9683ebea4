import { dirname } from 'node:path';
import * as v from 'valibot';
import { PaasError } from '../../lib/errors.ts';
import { ensureFolder, writeAtomic } from '../../lib/system/files.ts';
import { withLock } from '../../lib/system/lock.ts';
import { shellJoin } from '../../lib/text/shell.ts';
import { didYouMean } from '../../lib/text/suggest.ts';
import type { Host } from '../../state/host.ts';
import { AppName, assertAppName, parentOf } from '../../state/names.ts';
import { readState, writeState } from '../../state/store.ts';
import type { PublicKey } from './public-key.ts';

const KEY_NAME = /^\w[\w.@+-]{0,63}$/;
/** Stands for root and the paas account in the history and the audit log, as `paas` does for its own acts. */
export const LOCAL_KEY = 'local';
const RESERVED_NAMES = [LOCAL_KEY, 'paas'];

const Key = v.object({
  name: v.pipe(v.string(), v.regex(KEY_NAME)),
  publicKey: v.pipe(v.string(), v.regex(/^[\w@.-]+ [A-Za-z0-9+/=]+$/)),
  fingerprint: v.string(),
  /** Null for an admin. */
  apps: v.nullable(v.array(AppName)),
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
    writeAtomic(host.paths.authorizedKeys, authorizedKeysText(host, keys));
    return keys;
  });
}

/** Adds the keys that are new, named after their comments. Returns the entries of all that were given. */
export async function addAdminKeys(host: Host, given: PublicKey[]): Promise<Key[]> {
  const keys = await updateKeys(host, (existing) => {
    const all = [...existing];
    for (const { publicKey, fingerprint, comment } of given) {
      if (all.some((key) => key.fingerprint === fingerprint)) continue;
      all.push({ name: freeName(all, comment), publicKey, fingerprint, apps: null });
    }
    return all;
  });
  return keys.filter((key) => given.some(({ fingerprint }) => fingerprint === key.fingerprint));
}

export async function addKey(host: Host, key: Key): Promise<void> {
  if (!KEY_NAME.test(key.name) || RESERVED_NAMES.includes(key.name)) {
    throw new PaasError(
      `${JSON.stringify(key.name)} cannot name a key`,
      'Use letters, digits and . _ @ + -, and not local or paas.',
    );
  }
  for (const app of key.apps ?? []) {
    assertAppName(app);
    if (parentOf(app)) throw new PaasError(`${app} is a preview`, `A key for ${parentOf(app)} covers it.`);
  }
  await updateKeys(host, (keys) => {
    const twin = keys.find(({ name, fingerprint }) => name === key.name || fingerprint === key.fingerprint);
    if (twin)
      throw new PaasError(
        `that name or key is already in use, as ${twin.name}`,
        `To change it, first run keys:remove ${twin.name}`,
      );
    return [...keys, key];
  });
}

export async function removeKey(host: Host, name: string): Promise<void> {
  await updateKeys(host, (keys) => {
    const left = keys.filter((key) => key.name !== name);
    if (left.length === keys.length)
      throw new PaasError(
        `there is no key named ${name}`,
        didYouMean(
          name,
          keys.map((key) => key.name),
        ).trim(),
      );
    if (!left.some(({ apps }) => apps === null))
      throw new PaasError(`${name} is the last admin key`, 'Add another one first.');
    return left;
  });
}

export async function renameInKeys(host: Host, from: string, to: string): Promise<void> {
  const follow = (apps: string[]): string[] => [...new Set(apps.map((name) => (name === from ? to : name)))];
  await updateKeys(host, (keys) => keys.map((key) => ({ ...key, apps: key.apps && follow(key.apps) })));
}

export function authorizedKeysText(host: Host, keys: Key[]): string {
  return keys.map((key) => authorizedLine(host, key)).join('');
}

function freeName(keys: Key[], comment: string): string {
  const base = KEY_NAME.test(comment) && comment.length < 60 ? comment : 'admin';
  for (let count = 1; ; count++) {
    const name = count === 1 ? base : `${base}-${count}`;
    if (!RESERVED_NAMES.includes(name) && !keys.some((key) => key.name === name)) return name;
  }
}

/** `restrict` turns off every kind of forwarding; a terminal is allowed back for `run`. */
function authorizedLine(host: Host, key: Key): string {
  const command = `exec ${shellJoin([host.paths.login, key.name])}`;
  return `restrict,pty,command="${command.replaceAll('"', '\\"')}" ${key.publicKey} ${key.name}\n`;
}

import { existsSync, readFileSync } from 'node:fs';
import { FileError, PaasError } from '../errors.ts';
import { tryExec } from '../system/exec.ts';
import { decodeUserFile } from '../text/user-file.ts';

export interface PublicKey {
  /** Type and data, without a comment. */
  publicKey: string;
  fingerprint: string;
  comment: string;
}

const KEY_LINE = /^((?:ssh|ecdsa|sk)-[\w@.-]+)\s+([A-Za-z0-9+/]+=*)(?:\s+(.*))?$/;
const HINT = 'Give a public key in OpenSSH form, such as ~/.ssh/id_ed25519.pub.';

export async function readPublicKeys(file: string, bytes: Buffer): Promise<PublicKey[]> {
  const text = decodeUserFile(file, bytes, () => {});
  if (text.includes('PRIVATE KEY')) throw new PaasError(`${file} holds a private key`, HINT);
  const keys: PublicKey[] = [];
  for (const [index, line] of text.split('\n').entries()) {
    if (/^\s*(#|$)/.test(line)) continue;
    const [, type, data, comment = ''] = KEY_LINE.exec(line.trim()) ?? [];
    const publicKey = `${type} ${data}`;
    const fingerprint = type && (await fingerprintOf(publicKey));
    if (!fingerprint) throw new FileError(file, index + 1, 'this is not a plain SSH public key', HINT);
    keys.push({ publicKey, fingerprint, comment });
  }
  if (keys.length === 0) throw new PaasError(`${file} holds no key`, HINT);
  return keys;
}

export async function readKeyFiles(files: string[]): Promise<PublicKey[]> {
  const missing = files.find((file) => !existsSync(file));
  if (missing) throw new PaasError(`${missing} does not exist`, HINT);
  return (await Promise.all(files.map((file) => readPublicKeys(file, readFileSync(file))))).flat();
}

async function fingerprintOf(publicKey: string): Promise<string | undefined> {
  const { stdout } = await tryExec(['ssh-keygen', '-l', '-f', '-'], { input: `${publicKey}\n` });
  return /SHA256:\S+/.exec(stdout.toString())?.[0];
}

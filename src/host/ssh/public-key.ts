import { existsSync, readFileSync } from 'node:fs';
import { FileError, PaasError } from '../../lib/errors.ts';
import { tryExec } from '../../lib/system/exec.ts';
import { decodeUserFile } from '../../lib/text/user-file.ts';

export interface PublicKey {
  /** Type and data, without a comment. */
  publicKey: string;
  fingerprint: string;
  comment: string;
}

const KEY_LINE = /^((?:ssh|ecdsa|sk)-[\w@.-]+)\s+([A-Za-z0-9+/]+=*)(?:\s+(.*))?$/;
const HINT = 'Give a public key in OpenSSH form, such as ~/.ssh/id_ed25519.pub.';

export async function readPublicKeys(file: string, bytes: Buffer): Promise<PublicKey[]> {
  const text = inOpenSshForm(decodeUserFile(file, bytes, () => {}));
  if (text.includes('PRIVATE KEY')) throw new PaasError(`${file} holds a private key`, HINT);
  if (text.includes('PuTTY-User-Key-File'))
    throw new PaasError(`${file} holds a private key`, 'In PuTTYgen, load it and choose "Save public key".');
  const keys: PublicKey[] = [];
  for (const [index, line] of text.split('\n').entries()) {
    if (/^\s*(#|$)/.test(line)) continue;
    const [, type, data, comment = ''] = KEY_LINE.exec(line.trim()) ?? [];
    if (type?.includes('-cert-')) {
      const hint =
        'paas knows each key by itself, and trusts no CA. Give the key that it certifies: the .pub file without -cert.';
      throw new FileError(file, index + 1, 'this is an SSH certificate, not a key', hint);
    }
    const publicKey = `${type} ${data}`;
    const fingerprint = type && (await fingerprintOf(publicKey));
    if (!fingerprint) throw new FileError(file, index + 1, 'this is not a plain SSH public key', HINT);
    keys.push({ publicKey, fingerprint, comment });
  }
  if (keys.length === 0) throw new PaasError(`${file} holds no key`, HINT);
  return keys;
}

/** PuTTYgen saves a public key as in RFC 4716. Each becomes one line, and the lines after it keep their numbers. */
function inOpenSshForm(text: string): string {
  return text.replace(
    /^[ \t]*-{4} BEGIN SSH2 PUBLIC KEY -{4}([^]*?)-{4} END SSH2 PUBLIC KEY -{4}/gm,
    (whole, inner: string) => {
      const lines = inner
        .replace(/\\[ \t]*\n/g, '')
        .split('\n')
        .map((line) => line.trim());
      const data = lines
        .filter((line) => !line.includes(':'))
        .join('')
        .replace(/\s/g, '');
      const comment = /^Comment: *"?(.*?)"? *$/im.exec(lines.join('\n'))?.[1] ?? '';
      const key = Buffer.from(data, 'base64');
      const type = key.length > 4 ? key.toString('latin1', 4, 4 + key.readUInt32BE(0)) : '';
      return `${/^[\w@.-]+$/.test(type) ? type : 'unknown'} ${data} ${comment}${whole.replace(/[^\n]/g, '')}`;
    },
  );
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

import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, expect, test } from 'vitest';
import { PaasError } from '../../src/lib/errors.ts';
import { readPublicKeys } from '../../src/host/ssh/public-key.ts';
import { awkwardText, forAllAsync } from '../support/properties.js';
import { must, scratch } from '../support/shell.js';

const folder = scratch('keys');
afterAll(() => rmSync(folder, { recursive: true }));
const read = (text) => readPublicKeys('key.pub', Buffer.from(text));

async function makeKey(type) {
  const file = join(folder, type);
  await must(['ssh-keygen', '-q', '-t', type, '-N', '', '-C', 'ann', '-f', file]);
  return file;
}

test.each(['ed25519', 'rsa', 'ecdsa'])('an %s key as PuTTYgen saves it is the same key', async (type) => {
  const file = await makeKey(type);
  const saved = (await must(['ssh-keygen', '-e', '-f', `${file}.pub`]))
    .replace(/^Comment:.*/m, 'Subject: x\nComment: "a\\\nnn"')
    .replaceAll('\n', '\r\n');
  expect(await read(saved)).toEqual(await read(readFileSync(`${file}.pub`)));
  expect(await read(saved.replaceAll('\r', ' \t'))).toEqual(await read(saved));
  await expect(read(`${saved}junk\r\n`)).rejects.toThrow(`line ${saved.split('\n').length}: `);
});

test("a certificate and PuTTY's private key are refused with the reason", async () => {
  const file = join(folder, 'ed25519');
  await must(['ssh-keygen', '-q', '-s', join(folder, 'rsa'), '-I', 'ann', `${file}.pub`]);
  await expect(read(readFileSync(`${file}-cert.pub`))).rejects.toThrow('line 1: this is an SSH certificate');
  await expect(read('PuTTY-User-Key-File-3: ssh-ed25519\r\nEncryption: none\r\n')).rejects.toThrow(
    'private key',
  );
});

test('any text between the markers is an error of ours', () =>
  forAllAsync(
    fc.oneof(awkwardText(['Comment: ', 'AAAA']), fc.base64String()),
    async (text) =>
      void (await expect(
        read(`---- BEGIN SSH2 PUBLIC KEY ----\n${text}\n---- END SSH2 PUBLIC KEY ----\n`),
      ).rejects.toBeInstanceOf(PaasError)),
  ));

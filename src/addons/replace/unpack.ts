import { pipeline } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';
import { errorCode, PaasError } from '../../errors.ts';

const GZIP = Buffer.from([0x1f, 0x8b]);
const HEAD_BYTES = 4;

/** By how they begin, in hex. The database would only quote their bytes. */
const UNPACKERS = {
  fd377a58: 'xz -dc',
  '425a68': 'bzip2 -dc',
  '28b52ffd': 'zstd -dc',
  '504b0304': 'unzip -p',
};

function assertReadable(head: Buffer): void {
  const start = head.toString('hex', 0, HEAD_BYTES);
  const [, unpacker] = Object.entries(UNPACKERS).find(([magic]) => start.startsWith(magic)) ?? [];
  if (unpacker)
    throw new PaasError('the dump is packed, and not with gzip', `Send it as in: ${unpacker} FILE | ssh …`);
  if (/^(fffe|feff)/.test(start))
    throw new PaasError(
      "the dump is UTF-16, as PowerShell's > writes it, which may also have garbled its text",
      'Have the dump program write the file itself, with --file or --result-file.',
    );
}

/** A dump as it is, or what is in it if it is gzipped. An empty one is most likely a download that failed. */
export async function* unpacked(input: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  const chunks = input[Symbol.asyncIterator]();
  let head = Buffer.alloc(0);
  while (head.length < HEAD_BYTES) {
    const next = await chunks.next();
    if (next.done) throw new PaasError('the dump is empty');
    head = Buffer.concat([head, next.value]);
  }
  assertReadable(head);
  async function* whole(): AsyncIterable<Buffer> {
    yield head;
    yield* { [Symbol.asyncIterator]: () => chunks };
  }
  if (!head.subarray(0, GZIP.length).equals(GZIP)) return yield* whole();
  const gunzip = createGunzip();
  pipeline(whole(), gunzip).catch(() => {});
  try {
    yield* unpacked(gunzip);
  } catch (error) {
    throw errorCode(error)?.startsWith('Z_')
      ? new PaasError('the gzipped dump is damaged or cut short')
      : error;
  }
}

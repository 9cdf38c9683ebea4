import { pipeline } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';
import { errorCode, PaasError } from '../../errors.ts';

const GZIP = Buffer.from([0x1f, 0x8b]);

/** A dump as it is, or what is in it if it is gzipped. An empty one is most likely a download that failed. */
export async function* unpacked(input: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  const chunks = input[Symbol.asyncIterator]();
  let head = Buffer.alloc(0);
  while (head.length < GZIP.length) {
    const next = await chunks.next();
    if (next.done) throw new PaasError('the dump is empty');
    head = Buffer.concat([head, next.value]);
  }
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

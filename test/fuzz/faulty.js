// A parser with one fault of each kind, which the harness must find.
import { PaasError } from '../../src/lib/errors.ts';

export const caps = { cpuSeconds: 1, megabytes: 256 };
export const samples = ['fine'];
export const words = ['bug'];

export async function parse(bytes) {
  const [text, kept] = [String(bytes), []];
  while (text === 'spins');
  while (text === 'fills the heap') kept.push(Array(1e6).fill(0));
  while (text === 'fills buffers') kept.push(Buffer.alloc(1e7, 1));
  if (text === 'never answers') await new Promise(() => {});
  if (text.includes('bug')) throw new TypeError('a bug');
  if (text !== 'fine') throw new PaasError('refused');
}

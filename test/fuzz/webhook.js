import { readCall } from '../../src/extras/forge/calls.ts';
import { isAuthentic } from '../../src/extras/forge/signature.ts';

const head = { ref: 'feature', repo: { id: 1 } };
const payloads = [
  { ref: 'refs/heads/main', after: 'a'.repeat(40) },
  { action: 'opened', number: 1, pull_request: { head, base: head } },
].map((payload) => JSON.stringify(payload));

export const samples = [...payloads, ...payloads.map((payload) => String(new URLSearchParams({ payload })))];
export const words = ['%', '%22', '+', '&', '[', '{"a":'];
/** Less than the receiver's unit may use. Only a signed call reaches JSON.parse, which needs far more than its size. */
export const caps = { megabytes: 200, bytes: 256 * 1024 };

export function parse(bytes) {
  if (isAuthentic('secret', {}, bytes)) throw new Error('it passed without a signature');
  readCall({}, bytes, true);
}

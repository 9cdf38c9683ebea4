import { createHash, createHmac, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';

const sha256 = (text: string): Buffer => createHash('sha256').update(text).digest();

const FIELD = 'payload=';
const [PERCENT, PLUS, SPACE] = [0x25, 0x2b, 0x20];

const hexDigit = (byte = 0): number => parseInt(String.fromCharCode(byte), 16);

/** The JSON of a call: its body, or the first field of a form. URLSearchParams would need 30 times its size. */
export function payloadOf(body: Buffer): Buffer {
  if (body.toString('latin1', 0, FIELD.length) !== FIELD) return body;
  const field = body.subarray(FIELD.length, body.includes('&') ? body.indexOf('&') : undefined);
  const payload = Buffer.alloc(field.length);
  let size = 0;
  for (let at = 0; at < field.length; at++) {
    const byte = field.readUInt8(at);
    const escaped = byte === PERCENT ? hexDigit(field[at + 1]) * 16 + hexDigit(field[at + 2]) : NaN;
    payload[size++] = escaped >= 0 ? escaped : byte === PLUS ? SPACE : byte;
    if (escaped >= 0) at += 2;
  }
  return payload.subarray(0, size);
}

/** GitHub signs the body. Gitea and Forgejo sign the JSON, even in a form. GitLab sends the secret itself. */
export function isAuthentic(secret: string, headers: IncomingHttpHeaders, body: Buffer): boolean {
  const sign = (signed: Buffer): string => createHmac('sha256', secret).update(signed).digest('hex');
  const ofPayload = sign(payloadOf(body));
  const expected = {
    'x-hub-signature-256': `sha256=${sign(body)}`,
    'x-gitea-signature': ofPayload,
    'x-forgejo-signature': ofPayload,
    'x-gitlab-token': secret,
  };
  return Object.entries(expected).some(([name, value]) =>
    timingSafeEqual(sha256(String(headers[name])), sha256(value)),
  );
}

import { createHash, createHmac, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';

const sha256 = (text: string): Buffer => createHash('sha256').update(text).digest();

/** The JSON of a call, which is its body, or the one field of a form. */
export function payloadText(body: Buffer): string {
  const text = body.toString();
  return text.startsWith('payload=') ? (new URLSearchParams(text).get('payload') ?? '') : text;
}

/** GitHub signs the body. Gitea and Forgejo sign the JSON, even in a form. GitLab sends the secret itself. */
export function isAuthentic(secret: string, headers: IncomingHttpHeaders, body: Buffer): boolean {
  const sign = (signed: Buffer | string): string => createHmac('sha256', secret).update(signed).digest('hex');
  const ofPayload = sign(payloadText(body));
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

import { createHash, createHmac, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';

const sha256 = (text: string): Buffer => createHash('sha256').update(text).digest();

/** GitHub, Gitea and Forgejo sign the body. GitLab sends the secret itself. */
export function isAuthentic(secret: string, headers: IncomingHttpHeaders, body: Buffer): boolean {
  const signature = createHmac('sha256', secret).update(body).digest('hex');
  const expected = {
    'x-hub-signature-256': `sha256=${signature}`,
    'x-gitea-signature': signature,
    'x-forgejo-signature': signature,
    'x-gitlab-token': secret,
  };
  return Object.entries(expected).some(([name, value]) =>
    timingSafeEqual(sha256(String(headers[name])), sha256(value)),
  );
}

import { once } from 'node:events';
import { type IncomingMessage, request as requestPlain } from 'node:http';
import { request as requestSecure } from 'node:https';
import type { Alert } from '../../../deploy/alerts/outbox.ts';
import { errorCode, PaasError } from '../../../lib/errors.ts';
import { trustedRoots } from '../../../lib/system/trusted-roots.ts';
import { plainLine } from '../../../lib/text/terminal.ts';

const TIMEOUT_MS = 10_000;

/** Slack shows `text` and Discord `content`. ntfy fills in the template of its header. */
export async function postAlert(
  url: string,
  { text: written, ...facts }: Alert,
  time: string,
): Promise<void> {
  // Slack's mentions and links are in angle brackets.
  const text = plainLine(written).replace(/[<>]/g, '?');
  const body = JSON.stringify({ text, content: text, allowed_mentions: { parse: [] }, ...facts, time });
  const isSecure = /^https:/i.test(url);
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  const headers = {
    'Content-Type': 'application/json',
    'Content-Length': Buffer.byteLength(body),
    'User-Agent': 'paas',
    'X-Template': 'yes',
    'X-Message': '{{.text}}',
  };
  const posting = (isSecure ? requestSecure : requestPlain)(url, {
    method: 'POST',
    headers,
    signal,
    agent: false,
    ...(isSecure && { ca: trustedRoots() }),
  });
  try {
    const [response] = (await once(posting.on('error', () => {}).end(body), 'response')) as [IncomingMessage];
    const { statusCode = 0 } = response.destroy();
    if (statusCode < 200 || statusCode > 299) throw new PaasError(`it answered ${statusCode}`);
  } catch (error) {
    if (error instanceof PaasError) throw error;
    // Only the code, since the URL is a secret.
    throw new PaasError(
      signal.aborted ? 'it did not answer within 10 s' : `it could not be reached (${errorCode(error)})`,
    );
  }
}

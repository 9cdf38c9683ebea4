import { X509Certificate } from 'node:crypto';
import * as v from 'valibot';
import { PaasError } from '../../../lib/errors.ts';

const PREFIX = 'paas-cluster-1.';

const Invitation = v.object({
  address: v.pipe(v.string(), v.ipv4()),
  secret: v.pipe(v.string(), v.regex(/^SWMTKN-[\w-]+$/)),
  /** The registry's, in PEM. */
  certificate: v.string(),
  architecture: v.pipe(v.string(), v.regex(/^\w+$/)),
});

/** All that a machine needs to join. */
export type Invitation = v.InferOutput<typeof Invitation>;

export const writeToken = (invitation: Invitation): string =>
  PREFIX + Buffer.from(JSON.stringify(invitation)).toString('base64url');

/** A terminal or a mail program may have broken the line. */
export function readToken(text: string): Invitation {
  const token = text.replace(/\s/g, '');
  try {
    if (!token.startsWith(PREFIX)) throw new Error();
    const invitation = v.parse(
      Invitation,
      JSON.parse(Buffer.from(token.slice(PREFIX.length), 'base64url').toString()),
    );
    return { ...invitation, certificate: new X509Certificate(invitation.certificate).toString() };
  } catch {
    throw new PaasError(
      token ? 'the input is not a token of a cluster, or is cut short' : 'there is no token on stdin',
      'Send the whole line that paas cluster:token prints on the first server.',
    );
  }
}

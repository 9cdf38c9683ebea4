import { rootCertificates } from 'node:tls';
import { readIfPresent } from './files.ts';

const SYSTEM_ROOTS = '/etc/ssl/certs/ca-certificates.crt';

/** Node's own, and those that the server's admin has added. */
export const trustedRoots = (...more: (string | undefined)[]): string[] =>
  [...rootCertificates, readIfPresent(SYSTEM_ROOTS), ...more].flatMap((pem) => pem || []);

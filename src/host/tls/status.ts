import { hostNames } from '../../nginx/installed.ts';
import type { RoutedApp } from '../../nginx/routing.ts';
import { directoryFor, lastOrder, wildcardFailure } from './orders.ts';
import { certificateInUse, readCertificate, type Source } from './store.ts';

export interface CertificateRow {
  app: string;
  name: string;
  source: Source;
  issuer: string | null;
  expiresAt: string | null;
  /** Why the last ACME order failed, and when the next is due. */
  error: string | null;
  retryAt: string | null;
}

export function certificateRows(routed: RoutedApp): CertificateRow[] {
  const { host } = routed.app;
  return hostNames([routed]).map((name) => {
    const { source, file } = certificateInUse(host, name);
    const certificate = readCertificate(file);
    const failure =
      source !== 'custom' && directoryFor(host, name, routed.routing.acmeDirectory)
        ? (lastOrder(host, name)?.failure ?? wildcardFailure(host, name))
        : undefined;
    return {
      app: routed.app.name,
      name,
      source,
      issuer: certificate ? (/^CN=(.*)$/m.exec(certificate.issuer)?.[1] ?? certificate.issuer) : null,
      expiresAt: certificate ? new Date(certificate.validTo).toISOString() : null,
      error: failure?.message ?? null,
      retryAt: failure ? new Date(failure.retryAt).toISOString() : null,
    };
  });
}

import { readFileSync } from 'node:fs';
import { PaasError } from '../errors.ts';
import type { HostSettings } from '../state/host.ts';

/** What `setup` and `serve` both take. An option that is left out keeps its earlier value. */
export interface HostOptions {
  domain: string | undefined;
  keyFiles: string[];
  acmeEmail: string | undefined;
  acmeDirectory: string | undefined;
  acmeRootFile: string | undefined;
  cloudflareIps: string | undefined;
  backupRepository: string | undefined;
  backupPasswordFile: string | undefined;
  backupEnvFile: string | undefined;
}

export function outsideServices(
  options: HostOptions,
  earlier: HostSettings | undefined,
): Pick<HostSettings, 'acme' | 'cloudflareIps'> {
  const email = options.acmeEmail ?? earlier?.acme?.email;
  if (!email && (options.acmeDirectory || options.acmeRootFile))
    throw new PaasError('ACME needs an address', 'Add --acme-email.');
  const rootFile = options.acmeRootFile;
  const rootCertificate = rootFile
    ? readFileSync(rootFile, 'utf8')
        .match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g)
        ?.join('\n')
    : earlier?.acme?.rootCertificate;
  if (rootFile && !rootCertificate) throw new PaasError(`${rootFile} holds no PEM certificate`);
  return {
    acme:
      email && email !== 'off'
        ? { email, directory: options.acmeDirectory ?? earlier?.acme?.directory, rootCertificate }
        : undefined,
    cloudflareIps: options.cloudflareIps ?? earlier?.cloudflareIps,
  };
}

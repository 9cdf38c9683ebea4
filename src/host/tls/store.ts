import { createPrivateKey, X509Certificate } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { join } from 'node:path';
import { PaasError } from '../../lib/errors.ts';
import { readIfPresent } from '../../lib/system/files.ts';
import type { Host } from '../../state/host.ts';

export type Source = 'custom' | 'acme' | 'local';

export const caCertificateFile = (host: Host): string => join(host.paths.nginx, 'ca.crt');

export const certificateFolder = (host: Host, name: string): string => join(host.paths.certificates, name);

/** Key and chain share a file, so that one rename replaces both. */
export function certificateFile(host: Host, name: string, source: Source): string {
  return join(certificateFolder(host, name), `${source}.pem`);
}

/** The name of the certificate for all that is directly under the server's domain. */
export const serverWildcard = ({ domain }: Host): string => `*.${domain ?? 'invalid'}`;

export const isUnderWildcard = (host: Host, name: string): boolean =>
  /^[^.*]+(\..+)$/.exec(name)?.[1] === serverWildcard(host).slice(1);

/** `leaving` are files that are about to be removed. */
export function certificateInUse(
  host: Host,
  name: string,
  leaving: string[] = [],
): { source: Source; file: string } {
  const of = (source: Source, holder = name): { source: Source; file: string } => ({
    source,
    file: certificateFile(host, holder, source),
  });
  const shared = isUnderWildcard(host, name) ? [of('acme', serverWildcard(host))] : [];
  const preferred = [of('custom'), of('acme'), ...shared];
  return preferred.find(({ file }) => existsSync(file) && !leaving.includes(file)) ?? of('local');
}

export const sourceInUse = (host: Host, name: string): Source => certificateInUse(host, name).source;

export function readCertificate(file: string): X509Certificate | undefined {
  try {
    return new X509Certificate(readFileSync(file));
  } catch {
    return undefined;
  }
}

/** The two UTCTime fields of the first certificate. OpenSSL takes ten times as long, for each name in each minute. */
function usualValidity(pem: string): number[] | undefined {
  const der = Buffer.from(/-----BEGIN CERTIFICATE-----([^-]+)-----END/.exec(pem)?.[1] ?? '', 'base64');
  // eslint-disable-next-line no-control-regex
  const times = /\x30\x1e\x17\r([0-4]\d{11})Z\x17\r([0-4]\d{11})Z/.exec(der.toString('latin1'));
  return times
    ?.slice(1)
    .map((time) => Date.parse(time.replace(/(..)(..)(..)(..)(..)(..)/, '20$1-$2-$3T$4:$5:$6Z')));
}

/** True in the last third of its life, which suits certificates of any length. */
export function isDueForRenewal(host: Host, name: string, source: Source): boolean {
  const isLate = ([from = 0, to = 0]: number[] = []): boolean => Date.now() > to - (to - from) / 3;
  if (!isLate(usualValidity(readIfPresent(certificateFile(host, name, source)) ?? ''))) return false;
  const certificate = readCertificate(certificateFile(host, name, source));
  return isLate(certificate && [certificate.validFrom, certificate.validTo].map(Date.parse));
}

export function covers(certificate: X509Certificate, name: string): boolean {
  if (name.startsWith('*')) return certificate.subjectAltName?.split(', ').includes(`DNS:${name}`) ?? false;
  return Boolean(isIP(name) ? certificate.checkIP(name) : certificate.checkHost(name));
}

/** Checks PEM text in any order, and returns it as nginx wants it: the certificate, its chain, its key. */
export function readBundle(text: string): { pem: string; leaf: X509Certificate } {
  const hint = 'Give the certificate, its chain and its unencrypted key together: cat fullchain.pem key.pem';
  const blocks = text.match(/-----BEGIN ([A-Z0-9 ]+)-----[^]*?-----END \1-----/g) ?? [];
  const attempt = <T>(what: string, read: () => T): T => {
    try {
      return read();
    } catch {
      throw new PaasError(`${what} is missing or cannot be read`, hint);
    }
  };
  const key = attempt('the private key', () =>
    createPrivateKey({ key: blocks.find((pem) => pem.includes('PRIVATE KEY')) ?? '', passphrase: '' }),
  );
  const chain = attempt('a certificate', () =>
    blocks.filter((pem) => pem.includes('BEGIN CERTIFICATE-')).map((pem) => new X509Certificate(pem)),
  );
  const leaf = chain.find((certificate) => certificate.checkPrivateKey(key));
  if (!leaf)
    throw new PaasError(
      chain.length > 0 ? 'the key does not belong to the certificate' : 'there is no certificate',
      hint,
    );
  if (Date.parse(leaf.validTo) < Date.now())
    throw new PaasError(`the certificate expired on ${leaf.validTo}`, 'Get a new one.');
  const parts = [
    leaf,
    ...chain.filter((certificate) => certificate !== leaf),
    key.export({ type: 'pkcs8', format: 'pem' }),
  ];
  return { pem: parts.map((part) => `${part.toString().trim()}\n`).join(''), leaf };
}

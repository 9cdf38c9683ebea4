import { createPrivateKey, KeyObject, webcrypto } from 'node:crypto';
import { isIP } from 'node:net';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { caCertificateFile } from '../../host/tls/store.ts';
import { readIfPresent, writeAtomic } from '../../lib/system/files.ts';
import type { Host } from '../../state/host.ts';

type X509 = typeof import('@peculiar/x509');

// An elliptic-curve key takes a millisecond to make, where RSA would hold up a first deploy.
const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
const DAY_MS = 86_400_000;
const CA_DAYS = 20 * 365;
const LEAF_DAYS = 365;

const newKeys = (): Promise<webcrypto.CryptoKeyPair> =>
  webcrypto.subtle.generateKey(ALGORITHM, true, ['sign', 'verify']);
const keyPem = (key: webcrypto.CryptoKey): string =>
  KeyObject.from(key).export({ type: 'pkcs8', format: 'pem' }).toString();

/** Starting yesterday allows for clients whose clocks are behind. */
function validFor(days: number): { notBefore: Date; notAfter: Date } {
  return { notBefore: new Date(Date.now() - DAY_MS), notAfter: new Date(Date.now() + days * DAY_MS) };
}

/** A key and a certificate for the name, as one PEM text. The CA is made on first use. */
export async function issueLocally(host: Host, name: string): Promise<string> {
  const x509 = await import('@peculiar/x509');
  const caPem = readIfPresent(join(host.paths.nginx, 'ca.pem')) ?? (await createCa(x509, host));
  const ca = new x509.X509Certificate(caPem.slice(0, caPem.indexOf('-----BEGIN PRIVATE')));
  const caKey = createPrivateKey(caPem).export({ type: 'pkcs8', format: 'der' });
  const keys = await newKeys();
  const certificate = await x509.X509CertificateGenerator.create({
    subject: name.length <= 64 ? [{ CN: [name] }] : [{ O: ['paas'] }],
    issuer: ca.subjectName,
    ...validFor(LEAF_DAYS),
    signingAlgorithm: ALGORITHM,
    publicKey: keys.publicKey,
    signingKey: await webcrypto.subtle.importKey('pkcs8', caKey, ALGORITHM, false, ['sign']),
    extensions: [
      new x509.SubjectAlternativeNameExtension([{ type: isIP(name) ? 'ip' : 'dns', value: name }]),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
      await x509.AuthorityKeyIdentifierExtension.create(ca.publicKey),
    ],
  });
  return `${certificate.toString('pem')}\n${keyPem(keys.privateKey)}`;
}

async function createCa(x509: X509, host: Host): Promise<string> {
  const keys = await newKeys();
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    name: [{ CN: [`paas local CA on ${hostname()}`.slice(0, 64)] }],
    ...validFor(CA_DAYS),
    signingAlgorithm: ALGORITHM,
    keys,
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
      await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
    ],
  });
  const publicPart = `${certificate.toString('pem')}\n`;
  writeAtomic(caCertificateFile(host), publicPart, { mode: 0o644 });
  writeAtomic(join(host.paths.nginx, 'ca.pem'), publicPart + keyPem(keys.privateKey));
  return publicPart + keyPem(keys.privateKey);
}

import { existsSync, readFileSync, renameSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { createSecureContext } from 'node:tls';
import {
  certificateFile,
  certificateFolder,
  covers,
  readBundle,
  readCertificate,
  serverWildcard,
  type Source,
} from '../../host/tls/store.ts';
import { PaasError } from '../../lib/errors.ts';
import { currentUser } from '../../lib/system/accounts.ts';
import {
  ensureFolder,
  listFolder,
  type Ownership,
  readIfPresent,
  remove,
  removeForGood,
  syncFolder,
  writeAtomic,
} from '../../lib/system/files.ts';
import { hostNames, routedApps } from '../../nginx/installed.ts';
import { DEFAULT_NAME } from '../../nginx/routing.ts';
import type { App } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';
import { webhookName } from '../../state/webhooks.ts';
import { issueLocally } from './local-ca.ts';

/** For files that root writes and the paas account reads. */
export function readableByAccount(host: Host): { mode: number; owner: Ownership } {
  return { mode: 0o640, owner: { uid: currentUser().uid, gid: statSync(host.paths.account).gid } };
}

function store(host: Host, name: string, source: Source, pem: string | undefined): void {
  const file = certificateFile(host, name, source);
  if (pem === undefined) return removeForGood(file);
  ensureFolder(certificateFolder(host, name), 0o755);
  writeAtomic(file, pem, readableByAccount(host));
}

export async function ensureLocalCertificate(host: Host, name: string, renew = false): Promise<void> {
  if (renew || !existsSync(certificateFile(host, name, 'local')))
    store(host, name, 'local', await issueLocally(host, name));
}

/** The names that have certificates and belong to no app. */
const ownNames = (host: Host): string[] => [DEFAULT_NAME, serverWildcard(host), webhookName(host)];

export interface CertificateChange {
  names: string[];
  source: Source;
  /** Null removes it. */
  pem: string | null;
}

export function assertUsable(host: Host, { names, pem }: CertificateChange): void {
  const bundle = pem === null ? undefined : readBundle(pem);
  const served = [...ownNames(host), ...hostNames(routedApps(host))];
  const stray = names.find((name) => !served.includes(name) || (bundle && !covers(bundle.leaf, name)));
  if (stray) throw new PaasError(`the certificate is not for ${stray}, or that name is not served`);
  // Refuses a key that is too weak, which nginx would find only when it is too late to start.
  if (bundle) createSecureContext({ cert: bundle.pem, key: bundle.pem, ciphers: 'DEFAULT:@SECLEVEL=2' });
}

/** If `publish` fails, the earlier ones are put back. */
export async function installCertificates(
  host: Host,
  { names, source, pem }: CertificateChange & { pem: string },
  publish: () => Promise<void>,
): Promise<void> {
  const bundle = readBundle(pem);
  const before = names.map((name) => readIfPresent(certificateFile(host, name, source)));
  try {
    for (const name of names) store(host, name, source, bundle.pem);
    await publish();
  } catch (error) {
    names.forEach((name, index) => store(host, name, source, before[index]));
    throw error;
  }
}

/** Where the custom certificate of a name that nobody serves waits for the app that had it. */
const keptFile = (app: App, name: string): string =>
  join(certificateFolder(app.host, name), `kept-for-${app.name}.pem`);

/**
 * Call before nginx gains and loses these names, and call the result after it. A custom certificate
 * is its app's, and must not serve whoever has the name next.
 */
export function handOverCertificates(app: App, gained: string[], lost: string[]): () => void {
  const { host } = app;
  const custom = (name: string): string => certificateFile(host, name, 'custom');
  const copy = (from: string, to: string): void => {
    const pem = readIfPresent(from);
    if (pem !== undefined) writeAtomic(to, pem, readableByAccount(host));
  };
  for (const name of lost) copy(custom(name), keptFile(app, name));
  for (const name of gained) {
    // An earlier paas did not note whose it was.
    copy(custom(name), join(certificateFolder(host, name), 'unclaimed.pem'));
    removeForGood(custom(name));
    copy(keptFile(app, name), custom(name));
  }
  return () => [...lost.map(custom), ...gained.map((name) => keptFile(app, name))].forEach(removeForGood);
}

/** For a renamed app that is not served at the moment. That of its default name may also fit the new one. */
export function passOnCertificates(old: App, app: App): void {
  const { host } = app;
  const [oldName, newName] = [`${old.name}.${host.domain}`, `${app.name}.${host.domain}`];
  const own = readCertificate(keptFile(old, oldName));
  if (own && covers(own, newName)) {
    ensureFolder(certificateFolder(host, newName), 0o755);
    writeAtomic(keptFile(app, newName), readFileSync(keptFile(old, oldName)), readableByAccount(host));
  }
  for (const name of listFolder(host.paths.certificates).filter((one) => existsSync(keptFile(old, one)))) {
    renameSync(keptFile(old, name), keptFile(app, name));
    syncFolder(certificateFolder(host, name));
  }
}

/** Until an app is destroyed, a name that it drops keeps its certificates, in case it comes back. */
export function removeUnusedCertificates(app: App): void {
  const { host } = app;
  const used = [...ownNames(host), ...hostNames(routedApps(host))];
  for (const name of listFolder(host.paths.certificates)) {
    removeForGood(keptFile(app, name));
    const isKept = listFolder(certificateFolder(host, name)).some((file) => file.startsWith('kept-for-'));
    if (!used.includes(name) && !isKept) remove(certificateFolder(host, name));
  }
}

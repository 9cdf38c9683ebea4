import { randomBytes, X509Certificate } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import unit from '../../../../systemd/paas-registry.service.mustache?raw';
import { UNIT_FOLDER } from '../../../host/supervisor/systemd/names.ts';
import { requireUser } from '../../../lib/system/accounts.ts';
import { exec, findExecutable, tryExec } from '../../../lib/system/exec.ts';
import {
  ensureFolder,
  type Ownership,
  readIfPresent,
  remove,
  writeAtomic,
  writeIfChanged,
} from '../../../lib/system/files.ts';
import type { Reporter } from '../../../lib/text/reporter.ts';
import { render } from '../../../lib/text/template.ts';
import { readableByAccount } from '../../../server/root/certificates.ts';
import { REGISTRY_USER, registryConfig } from '../../../server/root/cluster/registry.ts';
import { removeTrees } from '../../../server/root/folders.ts';
import { installPackages } from '../../../server/setup/packages.ts';
import { ClusterRegistryLogin, REGISTRY_PORT, STREAM_MODULE } from '../../../state/cluster.ts';
import type { Host } from '../../../state/host.ts';
import { readState, writeState } from '../../../state/store.ts';

const UNIT = 'paas-registry.service';
const CERTIFICATE_DAYS = 50 * 365;
const STREAM_PACKAGE = 'libnginx-mod-stream';

export async function installRegistryPackages({ nginx }: Host, report: Reporter): Promise<void> {
  const isNew = !findExecutable('docker-registry');
  const hasStream =
    existsSync(STREAM_MODULE) || /--with-stream( |$)/m.test((await tryExec([nginx.binary, '-V'])).stderr);
  const missing = [
    isNew && 'docker-registry',
    !hasStream && STREAM_PACKAGE,
    !findExecutable('openssl') && 'openssl',
  ];
  await installPackages(
    report,
    missing.filter((name) => name !== false),
    ['--no-install-recommends'],
  );
  // The package's own would listen on port 5000, where many apps do.
  if (isNew) await tryExec(['systemctl', 'disable', '--now', 'docker-registry.service']);
}

/** Its own authority, since nodes know the first server by its address alone. */
async function ensureCertificate(
  { paths }: Host,
  address: string,
  keyFile: string,
  owner: Ownership,
): Promise<string> {
  const present = readIfPresent(paths.clusterRegistryCertificate);
  if (present && new X509Certificate(present).checkIP(address)) return present;
  const both = await exec([
    ...'openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout -'.split(' '),
    ...[
      '-days',
      String(CERTIFICATE_DAYS),
      '-subj',
      '/CN=paas registry',
      '-addext',
      `subjectAltName=IP:${address}`,
    ],
  ]);
  const split = both.indexOf('-----BEGIN CERTIFICATE');
  writeAtomic(keyFile, both.slice(0, split), { owner });
  writeAtomic(paths.clusterRegistryCertificate, both.slice(split), { mode: 0o644 });
  return both.slice(split);
}

/** The registry reads only bcrypt, which Node lacks. The password is random, so the lowest cost will do. */
function hashPassword(password: string): Promise<string> {
  const salt = `$2b$04$${randomBytes(16).toString('hex').slice(0, 21)}.`;
  return exec(['perl', '-e', 'print crypt(<STDIN>, $ARGV[0])', salt], { input: password });
}

/** Starts it, keeping its images, password and certificate. Returns the certificate. */
export async function setUpRegistry(host: Host, address: string): Promise<string> {
  const { paths } = host;
  const owner = requireUser(REGISTRY_USER);
  const [keyFile, users] = [
    join(paths.clusterRegistry, 'registry.key'),
    join(paths.clusterRegistry, 'users'),
  ];
  ensureFolder(paths.clusterRegistry, 0o755);
  ensureFolder(paths.clusterRegistryImages, 0o700, owner);
  const certificate = await ensureCertificate(host, address, keyFile, owner);
  const login = readState(paths.clusterRegistryLogin, ClusterRegistryLogin) ?? {
    username: 'paas',
    password: randomBytes(32).toString('hex'),
  };
  writeState(paths.clusterRegistryLogin, login, readableByAccount(host));
  writeAtomic(users, `${login.username}:${await hashPassword(login.password)}\n`, { owner });
  const config = {
    version: 0.1,
    log: { level: 'error', accesslog: { disabled: true } },
    storage: { filesystem: { rootdirectory: paths.clusterRegistryImages }, delete: { enabled: true } },
    auth: { htpasswd: { realm: 'paas', path: users } },
    http: {
      addr: `:${REGISTRY_PORT}`,
      relativeurls: true,
      tls: { certificate: paths.clusterRegistryCertificate, key: keyFile, minimumtls: 'tls1.2' },
    },
  };
  writeAtomic(registryConfig(host), JSON.stringify(config, null, 2), { mode: 0o644 });
  const view = { user: REGISTRY_USER, config: registryConfig(host), images: paths.clusterRegistryImages };
  writeIfChanged(join(UNIT_FOLDER, UNIT), render(unit, view), { mode: 0o644 });
  await exec(['systemctl', 'daemon-reload']);
  await exec(['systemctl', 'enable', UNIT]);
  await exec(['systemctl', 'restart', UNIT]);
  return certificate;
}

/** Its images can all be made again from the apps' builds. */
export async function removeRegistry({ paths }: Host): Promise<void> {
  await tryExec(['systemctl', 'disable', '--now', UNIT]);
  remove(join(UNIT_FOLDER, UNIT));
  await removeTrees([paths.clusterRegistry]);
}

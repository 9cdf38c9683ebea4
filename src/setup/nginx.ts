import { existsSync } from 'node:fs';
import { configFor, publish } from '../apply/routes.ts';
import { PaasError } from '../errors.ts';
import { assertValid } from '../nginx/control.ts';
import { routedApps } from '../nginx/installed.ts';
import type { Host, HostSettings } from '../state/host.ts';
import { findGroup, findUser } from '../system/accounts.ts';
import { exec, findExecutable, tryExec } from '../system/exec.ts';
import { readIfPresent, remove, writeAtomic, writeIfChanged } from '../system/files.ts';
import { canListen } from '../system/sockets.ts';

/** Named to come last: nginx gives unknown names to the first site, and that must not change. */
export const INCLUDE_FILES = [
  '/etc/nginx/sites-enabled/zz-paas.conf',
  '/etc/nginx/conf.d/zz-paas.conf',
] as const;

export async function nginxVersion(binary: string): Promise<string> {
  return /\d+\.\d+\.\d+/.exec((await tryExec([binary, '-v'])).stderr)?.[0] ?? '0.0.0';
}

/** The host's nginx config, without ours and without comments. */
async function foreignConfig(binary: string, root: string): Promise<string> {
  await assertValid([binary]);
  const files = (await exec([binary, '-T', '-q'])).split(/^# configuration file /m);
  return files
    .filter((file) => !file.startsWith(root))
    .join('')
    .replace(/#.*/g, '');
}

export async function inspectNginx(root: string): Promise<HostSettings['nginx']> {
  const binary = findExecutable('nginx') ?? 'nginx';
  const config = await foreignConfig(binary, root);
  const value = (name: string): string[] =>
    new RegExp(`(?:^|[;{])\\s*${name}\\s+([^;]+);`, 'm').exec(config)?.[1]?.split(/\s+/) ?? [];
  const [user = 'nobody', group = user] = value('user');
  const workerGroup = findGroup(group)?.gid ?? findUser(user)?.gid;
  if (workerGroup === undefined) throw new PaasError(`nginx runs as ${user}, which is not a local user`);
  return {
    binary,
    pidFile: value('pid')[0] ?? '/run/nginx.pid',
    version: await nginxVersion(binary),
    worker: findGroup(group) ? [user, group] : [user],
    workerGroup,
    loopbackOnly: false,
    ipv6: await canListen('::', 0),
    httpPort: 80,
    httpsPort: 443,
    nameBucketSize: Number(value('server_names_hash_bucket_size')[0]) || null,
  };
}

export async function connectNginx(host: Host): Promise<void> {
  const config = await foreignConfig(host.nginx.binary, host.root);
  const include = INCLUDE_FILES[config.includes('sites-enabled/') ? 0 : 1];
  const isNew = readIfPresent(include) === undefined;
  if (isNew || !existsSync(host.paths.nginxConfig))
    writeAtomic(host.paths.nginxConfig, await configFor(host, []));
  writeIfChanged(include, `include ${host.paths.nginxConfig};\n`, { mode: 0o644 });
  try {
    if (!(await foreignConfig(host.nginx.binary, host.root)).includes(host.paths.nginxConfig)) {
      throw new PaasError(
        `nginx does not read ${include}`,
        'Add to its http block: include /etc/nginx/conf.d/*.conf;',
      );
    }
    await exec(['systemctl', 'enable', '--now', '--no-reload', 'nginx.service']);
    if (isNew || readIfPresent(host.paths.nginxConfig) !== (await configFor(host, routedApps(host))))
      await publish(host);
  } catch (error) {
    if (isNew) remove(include);
    throw error;
  }
}

import { existsSync } from 'node:fs';
import { explain, PaasError } from '../../../lib/errors.ts';
import { findGroup, findUser } from '../../../lib/system/accounts.ts';
import { exec, findExecutable, tryExec } from '../../../lib/system/exec.ts';
import { readIfPresent, remove, writeAtomic, writeIfChanged } from '../../../lib/system/files.ts';
import { canListen } from '../../../lib/system/sockets.ts';
import { patience, waitUntil } from '../../../lib/system/wait.ts';
import {
  argsOf,
  hostConfigOf,
  inside,
  readHostConfig,
  sharedSettings,
  USUAL_CONFIG_FILE,
} from '../../../nginx/host/config.ts';
import { masterPid } from '../../../nginx/running.ts';
import { type Host, type HostSettings, saveHost } from '../../../state/host.ts';
import { assertValid } from '../../root/nginx.ts';
import { configFor, isPublished, publish, rewriteConfig } from '../../root/routes.ts';
import { measureRequestsPerApp, raiseNginxLimits } from './limits.ts';

/** Named to come last: nginx gives unknown names to the first site, and that must not change. */
export const INCLUDE_FILES = [
  '/etc/nginx/sites-enabled/zz-paas.conf',
  '/etc/nginx/conf.d/zz-paas.conf',
] as const;

export async function nginxVersion(binary: string): Promise<string> {
  return /\d+\.\d+\.\d+/.exec((await tryExec([binary, '-v'])).stderr)?.[0] ?? '0.0.0';
}

const buildFlags = async (binary: string): Promise<string> => (await tryExec([binary, '-V'])).stderr;

/** On a server that was set up before, a fault may be a clash with our own file. */
export async function assertNginxValid(earlier: Host | undefined): Promise<void> {
  const check = (): Promise<void> => assertValid([findExecutable('nginx') ?? 'nginx']);
  await check().catch(async (error: unknown) => {
    if (!earlier || !explain(error).message.includes(earlier.paths.nginxConfig)) throw error;
    await rewriteConfig(earlier);
    await check();
  });
}

export async function inspectNginx(root: string): Promise<HostSettings['nginx']> {
  const binary = findExecutable('nginx') ?? 'nginx';
  const configFile = /--conf-path=(\S+)/.exec(await buildFlags(binary))?.[1] ?? USUAL_CONFIG_FILE;
  const config = readHostConfig(configFile, root);
  const value = (name: string): string[] => argsOf(config, name);
  const [user = 'nobody', group = user] = value('user');
  const workerGroup = findGroup(group)?.gid ?? findUser(user)?.gid;
  if (workerGroup === undefined) throw new PaasError(`nginx runs as ${user}, which is not a local user`);
  return {
    binary,
    configFile,
    pidFile: value('pid')[0] ?? '/run/nginx.pid',
    version: await nginxVersion(binary),
    worker: findGroup(group) ? [user, group] : [user],
    workerGroup,
    loopbackOnly: false,
    ipv6: await canListen('::', 0),
    httpPort: 80,
    httpsPort: 443,
    ...sharedSettings(config),
  };
}

/** Adds to `host` what can be known only once nginx runs. */
export async function connectNginx(host: Host): Promise<void> {
  const includes = (text: string): boolean =>
    inside(hostConfigOf(host), 'http').some(
      ({ name, args }) => name === 'include' && args[0]?.includes(text),
    );
  const include = INCLUDE_FILES[includes('sites-enabled/') ? 0 : 1];
  const isNew = readIfPresent(include) === undefined;
  if (isNew || !existsSync(host.paths.nginxConfig))
    writeAtomic(host.paths.nginxConfig, await configFor(host, []));
  writeIfChanged(include, `include ${host.paths.nginxConfig};\n`, { mode: 0o644 });
  try {
    await assertValid([host.nginx.binary]);
    if (!includes(host.paths.nginxConfig)) {
      throw new PaasError(
        `nginx does not read ${include}`,
        'Add to its http block: include /etc/nginx/conf.d/*.conf;',
      );
    }
    const isRaised = await raiseNginxLimits(host);
    await exec(['systemctl', 'enable', '--now', '--no-reload', 'nginx.service']);
    await waitUntil(() => Boolean(masterPid(host)), { timeoutMs: patience(5000) });
    // The nginx-light of older releases has no limits.
    const canLimit = !(await buildFlags(host.nginx.binary)).includes('--without-http_limit_');
    host.nginx.requestsPerApp = canLimit ? measureRequestsPerApp(host) : undefined;
    saveHost(host);
    if (isNew || isRaised || !(await isPublished(host))) await publish(host);
  } catch (error) {
    if (isNew) remove(include);
    throw error;
  }
}

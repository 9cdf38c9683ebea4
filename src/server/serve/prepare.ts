import { existsSync, lstatSync, mkdtempSync } from 'node:fs';
import { homedir, userInfo } from 'node:os';
import { dirname, join, relative } from 'node:path';
import { SERVABLE_PATH } from '../../env/values.ts';
import { addAdminKeys, readKeys } from '../../host/ssh/keys.ts';
import { readKeyFiles } from '../../host/ssh/public-key.ts';
import { PaasError } from '../../lib/errors.ts';
import { currentUser } from '../../lib/system/accounts.ts';
import { whyNoContainers } from '../../lib/system/container-tools.ts';
import { findExecutable, SYSTEM_PATH } from '../../lib/system/exec.ts';
import { listFolder } from '../../lib/system/files.ts';
import { canListen } from '../../lib/system/sockets.ts';
import { openFilesLimit, requestsPerApp } from '../../nginx/host/capacity.ts';
import { standaloneConnections } from '../../nginx/standalone.ts';
import { DEFAULT_APP_PORTS, findHost, type Host, toHost } from '../../state/host.ts';
import type { Variables } from '../../state/names.ts';
import { hostPaths } from '../../state/paths.ts';
import { nginxVersion } from '../setup/nginx/connect.ts';
import { assertRecentNode } from '../setup/node.ts';
import { type HostOptions, outsideServices } from '../setup/options.ts';
import { missingPackages } from '../setup/packages.ts';
import { ownScript } from '../setup/program.ts';

export interface ServeOptions extends HostOptions {
  root: string;
  sshPort: number;
  httpPort: number;
  httpsPort: number;
  appPorts: [number, number] | undefined;
}

/** What builds need of the user's environment in order to reach a registry. */
const NETWORK_SETTINGS =
  /^((https?|no)_proxy|NODE_EXTRA_CA_CERTS|SSL_CERT_FILE|npm_config_(registry|cafile))$/i;
const USUAL_KEYS = ['id_ed25519.pub', 'id_ecdsa.pub', 'id_rsa.pub'];

export async function describeHost(options: ServeOptions): Promise<Host> {
  assertRecentNode();
  const { root, sshPort, httpPort, httpsPort } = options;
  // `npm run` adds the folders of a project's own tools, which are none of the apps' business.
  const inherited = (process.env.PATH ?? '')
    .split(':')
    .filter((folder) => /^\//.test(folder) && !folder.includes('node_modules'));
  const path = [...new Set([...inherited, dirname(process.execPath), ...SYSTEM_PATH.split(':')])].join(':');
  if (process.platform !== 'linux')
    throw new PaasError('paas serve needs Linux', 'Run it in a container or in WSL.');
  if (!SERVABLE_PATH.test(root) || /[:*?[]/.test(root)) {
    throw new PaasError(
      `${root} has characters that nginx or PATH cannot take`,
      'Choose another folder with --root.',
    );
  }
  const missing = missingPackages(['git', 'sshd', 'nginx'], path);
  if (missing.length > 0) {
    throw new PaasError(
      `paas serve needs ${missing.join(', ')}`,
      `Run: sudo apt-get install ${missing.join(' ')}`,
    );
  }
  const earlier = findHost(root);
  if (earlier?.supervisor === 'systemd')
    throw new PaasError(`${root} belongs to paas setup`, 'Choose another --root.');
  const ownNames = Object.values(hostPaths(root, join(root, 'run'))).map(
    (path) => relative(root, path).split('/')[0],
  );
  const inTheWay = earlier
    ? undefined
    : listFolder(root).find((name) => [...ownNames, 'sshd'].includes(name));
  if (inTheWay)
    throw new PaasError(
      `${root} holds ${inTheWay}, which paas would overwrite`,
      'Choose an empty folder with --root.',
    );
  const binary = findExecutable('nginx', path) ?? 'nginx';
  return toHost(root, {
    ...outsideServices(options, earlier),
    supervisor: 'embedded',
    domain: options.domain ?? earlier?.domain ?? 'localhost',
    ...(!whyNoContainers(path) && { containers: true, engineFolder: engineFolder(earlier) }),
    runFolder: join(root, 'run'),
    command: [process.execPath, ownScript()],
    path,
    variables: Object.fromEntries(
      Object.entries(process.env).filter(([name]) => NETWORK_SETTINGS.test(name)),
    ) as Variables,
    appPorts: options.appPorts ?? earlier?.appPorts ?? DEFAULT_APP_PORTS,
    sshTarget: `-p ${sshPort} ${userInfo().username}@127.0.0.1`,
    nginx: {
      binary,
      pidFile: join(root, 'run/nginx/nginx.pid'),
      version: await nginxVersion(binary),
      worker: ['root'],
      workerGroup: currentUser().gid,
      loopbackOnly: true,
      ipv6: await canListen('::1', 0),
      httpPort,
      httpsPort,
      nameBucketSize: null,
      requestsPerApp: requestsPerApp(1, standaloneConnections(), openFilesLimit(process.pid).soft),
    },
  });
}

/** Outside the root, since podman fails to clean up after a container if this path is long. */
function engineFolder(earlier: Host | undefined): string {
  const stats = earlier?.engineFolder && lstatSync(earlier.engineFolder, { throwIfNoEntry: false });
  if (earlier?.engineFolder && stats && stats.isDirectory() && stats.uid === currentUser().uid)
    return earlier.engineFolder;
  const own = process.env.XDG_RUNTIME_DIR;
  return mkdtempSync(
    join(own === `/run/user/${currentUser().uid}` && existsSync(own) ? own : '/tmp', 'paas-'),
  );
}

/** Without --key, a new server lets in the user's own keys. */
export async function admitKeys(host: Host, keyFiles: string[]): Promise<void> {
  const own = USUAL_KEYS.map((name) => join(homedir(), '.ssh', name)).filter((file) => existsSync(file));
  const files = keyFiles.length > 0 || readKeys(host).length > 0 ? keyFiles : own;
  await addAdminKeys(host, await readKeyFiles(files));
  if (readKeys(host).length === 0) {
    throw new PaasError('nobody could log in without a key', 'Add --key FILE, or make one with ssh-keygen.');
  }
}

export async function assertPortsFree({ sshPort, httpPort, httpsPort }: ServeOptions): Promise<void> {
  for (const [name, port] of Object.entries({ ssh: sshPort, http: httpPort, https: httpsPort })) {
    if (!(await canListen('127.0.0.1', port))) {
      throw new PaasError(`cannot listen on port ${port}`, `Choose another with --${name}-port.`);
    }
  }
}

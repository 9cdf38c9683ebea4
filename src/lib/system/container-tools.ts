import { existsSync } from 'node:fs';
import { userInfo } from 'node:os';
import { PaasError } from '../errors.ts';
import { isRoot, subordinateIds } from './accounts.ts';
import { exec, findExecutable, SYSTEM_PATH, tryExec } from './exec.ts';
import { readIfPresent } from './files.ts';
import { NAMESPACES_HINT, NOBODY } from './namespaces.ts';

const OLDEST_PODMAN = [4, 3];
const HELPER_FOLDERS = '/usr/lib/podman:/usr/libexec/podman';

/** The Debian package of each program that containers need. */
const CONTAINER_PACKAGES = {
  podman: 'podman',
  crun: 'crun',
  newuidmap: 'uidmap',
  slirp4netns: 'slirp4netns',
  catatonit: 'catatonit',
  netavark: 'netavark',
  'aardvark-dns': 'aardvark-dns',
  iptables: 'iptables',
  ip: 'iproute2',
  rsync: 'rsync',
  pgrep: 'procps',
};

export function missingContainerPackages(path: string = SYSTEM_PATH): string[] {
  return Object.entries(CONTAINER_PACKAGES).flatMap(([program, name]) =>
    findExecutable(program, `${path}:${HELPER_FOLDERS}`) ? [] : name,
  );
}

export async function assertRecentPodman(): Promise<void> {
  const [version = '0', major = 0, minor = 0] =
    /(\d+)\.(\d+)\S*/.exec(await exec(['podman', '--version'])) ?? [];
  const [oldestMajor = 0, oldestMinor = 0] = OLDEST_PODMAN;
  if ((Number(major) - oldestMajor || Number(minor) - oldestMinor) >= 0) return;
  throw new PaasError(
    `containers need podman ${OLDEST_PODMAN.join('.')} or later, and this server has ${version}`,
    'Debian 12 has it.',
  );
}

/** For `paas serve`, which installs nothing. Undefined if this user can run containers. */
export function whyNoContainers(path: string): PaasError | undefined {
  if (isRoot())
    return new PaasError(
      'paas serve runs no containers as root',
      'Run it as an ordinary user, or use paas setup --containers.',
    );
  const missing = missingContainerPackages(path).join(' ');
  if (missing)
    return new PaasError(
      `containers need ${missing}`,
      `Run: sudo apt-get install ${missing}\nThen start paas serve again.`,
    );
  const { username, uid } = userInfo();
  if (subordinateIds('/etc/subuid').some(({ user }) => [username, String(uid)].includes(user)))
    return undefined;
  return new PaasError(
    `containers need a range of ids for ${username} in /etc/subuid and /etc/subgid`,
    'Add a free one with usermod --add-subuids and --add-subgids. Then start paas serve again.',
  );
}

/** `refusal` is what `whyNoNamespaces` has found. */
export async function assertKernelAllowsContainers(refusal: string | undefined): Promise<void> {
  if (refusal)
    throw new PaasError(
      `containers need user namespaces, which this server refuses: ${refusal}`,
      NAMESPACES_HINT,
    );
  const unprivileged = { cwd: '/', ...(isRoot() && { uid: NOBODY, gid: NOBODY }) };
  if ((await tryExec(['test', '-w', '/dev/net/tun'], unprivileged)).status !== 0)
    throw new PaasError(
      'containers need /dev/net/tun, which is missing or closed to users',
      'Run modprobe tun. On a server that is itself a container, ask its provider to turn TUN on.',
    );
}

/** Where it cannot, systemd passes over a limit, and Docker refuses to start the container. */
export const canLimitCpu = (): boolean =>
  /\bcpu\b/.test(readIfPresent('/sys/fs/cgroup/cgroup.controllers') ?? '') ||
  existsSync('/sys/fs/cgroup/cpu/cpu.cfs_quota_us');

import { createHash } from 'node:crypto';
import {
  cpSync,
  existsSync,
  mkdirSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { must } from './shell.js';

export const STORE = process.env.PAAS_TEST_HOSTS ?? '/var/tmp/paas-test-hosts';

/** Another release brings other versions of nginx, systemd, git and sshd. */
const RELEASE = process.env.PAAS_TEST_DEBIAN ?? 'bookworm';
const PACKAGES = `systemd systemd-sysv dbus libpam-systemd openssh-server nginx git sudo curl ca-certificates
  procps iproute2 openssl libstdc++6 python3 python3-venv python3-gunicorn postgresql redis-server mariadb-server
  nftables ufw logrotate needrestart
  podman crun uidmap slirp4netns catatonit netavark aardvark-dns iptables rsync docker-registry busybox-static
  docker.io libnginx-mod-stream`.split(/\s+/);
// Tests that need these start them.
export const NOT_AT_BOOT = [
  'postgresql.service',
  'redis-server.service',
  'mariadb.service',
  'docker-registry.service',
  'docker.service',
  'docker.socket',
  'containerd.service',
  'apt-daily.timer',
  'apt-daily-upgrade.timer',
];
const OWN_SOURCES = '/etc/apt/sources.list.d/debian.sources';

/** All that a server of a provider has. */
const BARE_PACKAGES = ['systemd', 'systemd-sysv', 'dbus', 'libpam-systemd', 'openssh-server', 'iproute2'];
/** What `setup` and a test install there. With no network, apt finds them in its cache. */
const CACHED_PACKAGES = 'git nginx sudo nftables';

/** This machine's own, if they are for that release. */
export const aptSources = (release) =>
  existsSync(OWN_SOURCES) && readFileSync(OWN_SOURCES, 'utf8').includes(release) ? [OWN_SOURCES] : [];

/** They serve podman as root, which paas does not use. */
export const removePodmanUnits = (root) =>
  must([
    'sh',
    '-c',
    'rm -f "$0"/etc/systemd/system/*.wants/podman* "$0"/etc/systemd/system/*.wants/netavark*',
    root,
  ]);

/** A root folder that is built once for each `identity`. */
async function buildOnce(identity, release, flags, finish) {
  const image = join(STORE, `image-${createHash('sha256').update(identity).digest('hex').slice(0, 12)}`);
  if (existsSync(image)) return image;

  console.log('Building the image for test hosts, which takes a minute or two, once.');
  const draft = `${image}.${process.pid}`;
  mkdirSync(STORE, { recursive: true });
  rmSync(draft, { recursive: true, force: true });
  await must(['mmdebstrap', '--quiet', '--variant=apt', ...flags, release, draft, ...aptSources(release)]);
  writeFileSync(join(draft, 'etc/hosts'), '127.0.0.1 localhost\n::1 localhost\n127.0.1.1 testhost\n');
  writeFileSync(join(draft, 'etc/hostname'), 'testhost\n');
  writeFileSync(join(draft, 'etc/resolv.conf'), '');
  await finish(draft);
  renameSync(draft, image);
  return image;
}

/** A Debian server with this machine's Node, and all that the tests need. */
export function ensureImage(extraPackages = [], release = RELEASE) {
  const packages = [
    ...PACKAGES,
    ...(release === 'bookworm' ? [] : ['sudo-rs', 'docker-cli']),
    ...extraPackages,
  ];
  const identity = `${packages} ${NOT_AT_BOOT}${release === 'bookworm' ? '' : release} ${process.version}`;
  return buildOnce(identity, release, [`--include=${packages}`], async (root) => {
    await must(['systemctl', `--root=${root}`, 'disable', ...NOT_AT_BOOT]);
    await removePodmanUnits(root);
    // The mode that udev gives it on a real server.
    writeFileSync(join(root, 'etc/tmpfiles.d/tun.conf'), 'z /dev/net/tun 0666\n');
    await addNode(root);
  });
}

/** One with no Node, git, nginx or sudo. */
export function ensureBareImage() {
  const flags = [
    `--include=${BARE_PACKAGES}`,
    '--skip=cleanup/apt',
    `--customize-hook=chroot "$1" apt-get install -qq --install-recommends --download-only ${CACHED_PACKAGES}`,
  ];
  return buildOnce(`${flags} ${RELEASE}`, RELEASE, flags, (root) =>
    writeFileSync(join(root, 'etc/apt/apt.conf.d/offline'), 'Acquire::Retries "0";\n'),
  );
}

async function addNode(root) {
  const npm = join(realpathSync((await must(['sh', '-c', 'command -v npm'])).trim()), '../..');
  cpSync(realpathSync(process.execPath), join(root, 'usr/bin/node'));
  cpSync(npm, join(root, 'usr/lib/node_modules/npm'), { recursive: true, dereference: true });
  for (const tool of ['npm', 'npx'])
    symlinkSync(`../lib/node_modules/npm/bin/${tool}-cli.js`, join(root, 'usr/bin', tool));
}

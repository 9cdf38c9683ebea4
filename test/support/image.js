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
  docker.io libnginx-mod-stream`
  .split(/\s+/)
  .concat(RELEASE === 'bookworm' ? [] : ['sudo-rs', 'docker-cli']);
// Tests that need these start them.
const NOT_AT_BOOT = [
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

/** The root folder of a Debian server with this machine's Node. It is built once. */
export async function ensureImage(extraPackages = []) {
  const packages = [...PACKAGES, ...extraPackages];
  const id = createHash('sha256')
    .update(`${packages} ${NOT_AT_BOOT}${RELEASE === 'bookworm' ? '' : RELEASE} ${process.version}`)
    .digest('hex');
  const image = join(STORE, `image-${id.slice(0, 12)}`);
  if (existsSync(image)) return image;

  console.log('Building the image for test hosts, which takes a minute or two, once.');
  const draft = `${image}.${process.pid}`;
  mkdirSync(STORE, { recursive: true });
  rmSync(draft, { recursive: true, force: true });
  const sources =
    existsSync(OWN_SOURCES) && readFileSync(OWN_SOURCES, 'utf8').includes(RELEASE) ? [OWN_SOURCES] : [];
  await must(['mmdebstrap', '--quiet', '--variant=apt', `--include=${packages}`, RELEASE, draft, ...sources]);
  await must(['systemctl', `--root=${draft}`, 'disable', ...NOT_AT_BOOT]);
  // They serve podman as root, which paas does not use.
  await must([
    'sh',
    '-c',
    'rm -f "$0"/etc/systemd/system/*.wants/podman* "$0"/etc/systemd/system/*.wants/netavark*',
    draft,
  ]);
  // The mode that udev gives it on a real server.
  writeFileSync(join(draft, 'etc/tmpfiles.d/tun.conf'), 'z /dev/net/tun 0666\n');
  writeFileSync(join(draft, 'etc/hosts'), '127.0.0.1 localhost\n::1 localhost\n127.0.1.1 testhost\n');
  writeFileSync(join(draft, 'etc/hostname'), 'testhost\n');
  writeFileSync(join(draft, 'etc/resolv.conf'), '');
  await addNode(draft);
  renameSync(draft, image);
  return image;
}

async function addNode(root) {
  const npm = join(realpathSync((await must(['sh', '-c', 'command -v npm'])).trim()), '../..');
  cpSync(realpathSync(process.execPath), join(root, 'usr/bin/node'));
  cpSync(npm, join(root, 'usr/lib/node_modules/npm'), { recursive: true, dereference: true });
  for (const tool of ['npm', 'npx'])
    symlinkSync(`../lib/node_modules/npm/bin/${tool}-cli.js`, join(root, 'usr/bin', tool));
}

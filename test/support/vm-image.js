import { createHash } from 'node:crypto';
import { cpSync, existsSync, mkdirSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { aptSources, NOT_AT_BOOT, removePodmanUnits, STORE } from './image.js';
import { must } from './shell.js';

const PACKAGES =
  `systemd systemd-sysv udev dbus libpam-systemd e2fsprogs zstd apparmor netbase iproute2 procps
  openssh-server openssh-client nginx git sudo nftables curl ca-certificates openssl rsync libstdc++6 python3 python3-gunicorn
  postgresql mariadb-server redis-server podman crun uidmap slirp4netns catatonit netavark aardvark-dns iptables
  docker-registry busybox-static docker.io docker-cli libnginx-mod-stream`.split(/\s+/);

const FILES = {
  'etc/hostname': 'vm\n',
  'etc/hosts': '127.0.0.1 localhost\n::1 localhost\n127.0.1.1 vm\n',
  'etc/resolv.conf': '',
  'etc/fstab': '/dev/vda / ext4 defaults 0 1\n',
  // The address that qemu forwards ports to.
  'etc/systemd/network/card.network':
    '[Match]\nType=ether\nName=e*\n[Network]\nAddress=10.0.2.15/24\nGateway=10.0.2.2\n',
};

async function mainSuite(release) {
  const mirror = (await must(['apt-get', 'indextargets', '--format', '$(REPO_URI)', 'Label: Debian'])).split(
    '\n',
  )[0];
  // A mirror of testing may be older than the week for which its index is valid.
  return `deb [check-valid-until=no signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] ${mirror} ${release} main`;
}

/** The build that `setup` would bring. Debian's own takes several times as long to start here. */
async function addNode(root, architecture) {
  const script = `cd "$(mktemp -d)" && npm pack --silent "$1" npm@10.9.2 && mkdir -p "$0/lib/node_modules/npm" &&
    tar -xzf node-*.tgz -C "$0" --no-same-owner --strip-components=1 --wildcards '*/bin/node' &&
    tar -xzf npm-*.tgz -C "$0/lib/node_modules/npm" --no-same-owner --strip-components=1 &&
    ln -s ../lib/node_modules/npm/bin/npm-cli.js "$0/bin/npm" && rm -r "$PWD"`;
  await must([
    'sh',
    '-c',
    script,
    join(root, 'usr/local'),
    `node-linux-${architecture.replace('amd', 'x')}@22`,
  ]);
}

/** A folder with a kernel, its initrd, a disk and root's key. It is built once. */
export async function ensureVmImage(release, architecture) {
  const packages = [...PACKAGES, `linux-image-cloud-${architecture}`];
  const id = createHash('sha256').update(JSON.stringify([packages, FILES, NOT_AT_BOOT, release]));
  const image = join(STORE, `vm-${id.digest('hex').slice(0, 12)}`);
  if (existsSync(image)) return image;

  console.log(`Building a disk with Debian ${release} for ${architecture}, which takes minutes, once.`);
  const draft = `${image}.${process.pid}`;
  const root = join(draft, 'root');
  mkdirSync(draft, { recursive: true });
  await must([
    ...['mmdebstrap', '--quiet', '--variant=apt', `--architectures=${architecture}`, `--include=${packages}`],
    ...['--dpkgopt=force-unsafe-io', '--dpkgopt=path-exclude=/usr/share/doc/*'],
    // Testing has no updates beside its main suite.
    ...[release, root, ...(release === 'trixie' ? aptSources(release) : [await mainSuite(release)])],
  ]);
  await must(['ssh-keygen', '-q', '-t', 'ed25519', '-N', '', '-f', join(draft, 'key')]);
  cpSync(join(draft, 'key.pub'), join(root, 'root/.ssh/authorized_keys'));
  for (const [name, text] of Object.entries(FILES)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    rmSync(join(root, name), { force: true });
    writeFileSync(join(root, name), text);
  }
  await must(['systemctl', `--root=${root}`, 'disable', ...NOT_AT_BOOT]);
  await must(['systemctl', `--root=${root}`, 'enable', 'systemd-networkd.service']);
  await removePodmanUnits(root);
  await addNode(root, architecture);
  for (const prefix of ['vmlinuz', 'initrd']) {
    const name = readdirSync(join(root, 'boot')).find((one) => one.startsWith(prefix));
    cpSync(join(root, 'boot', name), join(draft, prefix));
  }
  await must(['mkfs.ext4', '-q', '-E', 'lazy_itable_init=0', '-d', root, join(draft, 'disk.img'), '12G']);
  await must(['rm', '-rf', '--one-file-system', root]);
  renameSync(draft, image);
  return image;
}

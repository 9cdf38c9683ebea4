import { mkdtempSync, readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { shellJoin } from '../../src/lib/text/shell.ts';
import { Client, DOMAIN } from './client.js';
import { STORE } from './image.js';
import { must, PROJECT, run, until } from './shell.js';
import { ensureVmImage } from './vm-image.js';

const BOOT_MS = 20 * 60_000;

/** For an app's ENV. */
export const PATIENT = 'PAAS_HEALTH_TIMEOUT=300\n';

const BOARDS = {
  amd64: { qemu: ['qemu-system-x86_64', '-cpu', 'qemu64'], console: 'ttyS0' },
  arm64: { qemu: ['qemu-system-aarch64', '-machine', 'virt', '-cpu', 'cortex-a72'], console: 'ttyAMA0' },
};

const freePort = () =>
  new Promise((resolve) => {
    const listener = createServer().listen(0, '127.0.0.1', () => {
      const { port } = listener.address();
      listener.close(() => resolve(port));
    });
  });

/**
 * A server with a kernel of its own, 1 GB and one emulated CPU. It reaches nothing outside itself, and its ports are
 * forwarded from our loopback.
 */
export class VmServer extends Client {
  supervisor = 'systemd';
  user = 'paas';
  root = '/var/lib/paas';
  runFolder = '/run/paas';
  onNetwork = (argv) => argv;

  constructor({ release = 'trixie', architecture = process.env.PAAS_TEST_VM_ARCH ?? 'amd64' } = {}) {
    super();
    Object.assign(this, { release, architecture });
  }

  /** All calls share one login, since a login takes seconds here. */
  inside = (argv) => [
    ...this.sshCommand(join(this.image, 'key')),
    ...[
      'ControlMaster=auto',
      `ControlPath=${this.vmFolder}/ssh`,
      'ControlPersist=1h',
      'ConnectTimeout=30',
    ].flatMap((option) => ['-o', option]),
    'root@127.0.0.1',
    `LANG=C.UTF-8 ${shellJoin(argv)}`,
  ];

  /** Before paas is installed. */
  async boot() {
    await this.prepareClient();
    this.image = await ensureVmImage(this.release, this.architecture);
    // Named like a machine, so that it is swept with them.
    this.vmFolder = mkdtempSync(join(STORE, `paas-${process.pid}-`));
    this.ports = { ssh: await freePort(), http: await freePort(), https: await freePort() };
    const base = ['-F', 'raw', '-b', join(this.image, 'disk.img')];
    await must(['qemu-img', 'create', '-q', '-f', 'qcow2', ...base, join(this.vmFolder, 'disk.qcow2')]);
    await this.powerOn();
  }

  async powerOn() {
    const { qemu, console } = BOARDS[this.architecture];
    const { ssh, http, https } = this.ports;
    const forwards = Object.entries({ 22: ssh, 80: http, 443: https }).map(
      ([inner, outer]) => `hostfwd=tcp:127.0.0.1:${outer}-:${inner}`,
    );
    const options = {
      accel: 'tcg',
      m: '1G',
      display: 'none',
      kernel: join(this.image, 'vmlinuz'),
      initrd: join(this.image, 'initrd'),
      append: `root=/dev/vda ro quiet mitigations=off console=${console}`,
      drive: `file=${this.vmFolder}/disk.qcow2,if=virtio`,
      netdev: `user,id=lan,restrict=on,ipv6=off,${forwards}`,
      serial: `file:${this.vmFolder}/console.log`,
    };
    this.qemu = run([
      ...['setpriv', '--pdeathsig', 'KILL', ...qemu, '-nodefaults'],
      ...['-device', 'virtio-rng-pci', '-device', 'virtio-net-pci,netdev=lan,romfile='],
      ...Object.entries(options).flatMap(([name, value]) => [`-${name}`, value]),
    ]);
    const isUp = async () => {
      if (this.qemu.child.exitCode !== null) throw new Error((await this.qemu).output);
      return /running|degraded/.test((await this.shell('systemctl is-system-running --wait')).stdout);
    };
    await until(isUp, () => `a boot:\n${readFileSync(`${this.vmFolder}/console.log`, 'utf8')}`, BOOT_MS);
  }

  /** As a laptop does it. */
  setUp(flags = []) {
    const words = ['setup', 'root@127.0.0.1', '--domain', DOMAIN, '--key', `${this.key}.pub`, ...flags];
    return run([process.env.PAAS_TEST_BIN, ...words], {
      env: { ...process.env, GIT_SSH_COMMAND: `${this.sshCommand().join(' ')} -i ${this.image}/key` },
    });
  }

  addRegistries() {
    return this.sh('cat >/root/registries.sh && bash /root/registries.sh /var/tmp', {
      input: readFileSync(join(PROJECT, 'test/fixtures/registries.sh')),
    });
  }

  async start({ flags } = {}) {
    await this.boot();
    const { status, output } = await this.setUp(flags);
    if (status !== 0) throw new Error(output);
  }

  /** They take half of this CPU. */
  pauseChores() {
    return this.sh('systemctl stop paas-maintain.timer');
  }

  /** A real shutdown, and a new boot. */
  async reboot() {
    await this.shell('systemctl poweroff');
    await this.qemu;
    await this.powerOn();
  }

  async stop() {
    this.qemu?.child.kill('SIGKILL');
    await this.qemu;
    if (this.vmFolder) await must(['rm', '-rf', this.vmFolder]);
  }
}

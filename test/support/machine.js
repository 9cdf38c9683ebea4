import { spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  writeFileSync,
} from 'node:fs';
import { basename, join } from 'node:path';
import { Disk } from './disk.js';
import { ensureImage, STORE } from './image.js';
import { must, run, until } from './shell.js';

const ENVIRONMENT = [
  'HOME=/root',
  'LANG=C.UTF-8',
  'PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin',
];

/** On the disk itself. The rest is an overlay, on which podman cannot put another. */
export const PLAIN_FOLDER = '/mnt/plain';

/** A throwaway server: real systemd as PID 1, a disk of its own over the image, and loopback as its only network. */
export class Machine {
  /** `from` is a copy of another machine's disk, which this one takes over. */
  static async create(extraPackages, { diskSize = '16G', from, runsDocker = false, image } = {}) {
    image ??= await ensureImage(extraPackages);
    const machine = new Machine(mkdtempSync(join(STORE, `paas-${process.pid}-`)));
    Object.assign(machine, { image, runsDocker });
    if (from) renameSync(from, machine.drive.file);
    else await machine.drive.format(diskSize);
    await machine.mount();
    await must(['ip', 'netns', 'add', machine.name]);
    await must(['ip', '-n', machine.name, 'link', 'set', 'lo', 'up']);
    await machine.boot();
    return machine;
  }

  async mount() {
    await this.drive.mount();
    const [upper, work, plain] = ['upper', 'work', 'plain'].map((name) => join(this.drive.mounted, name));
    for (const folder of [upper, work, plain, this.disk]) mkdirSync(folder, { recursive: true });
    const layers = `lowerdir=${this.image},upperdir=${upper},workdir=${work}`;
    await must(['mount', '-t', 'overlay', '-o', layers, 'overlay', this.disk]);
  }

  async unmount() {
    await run(['umount', '--lazy', this.disk]);
    await this.drive.unmount();
  }

  /** Removes the machines of test runs that were killed. */
  static async sweep() {
    for (const name of existsSync(STORE) ? readdirSync(STORE) : []) {
      const owner = /^paas-(\d+)-/.exec(name)?.[1];
      if (owner && !existsSync(`/proc/${owner}`)) await new Machine(join(STORE, name)).destroy();
    }
  }

  constructor(folder) {
    this.folder = folder;
    this.name = basename(folder);
    this.disk = join(folder, 'root');
    this.drive = new Disk(folder);
    // Machines that share a control group would kill each other's processes.
    const hierarchies = existsSync('/sys/fs/cgroup/cgroup.procs') ? [''] : ['systemd', 'unified'];
    this.cgroups = hierarchies
      .map((name) => join('/sys/fs/cgroup', name))
      .filter((top) => existsSync(top))
      .map((top) => join(top, this.name));
  }

  async boot() {
    this.cgroups.forEach((group) => mkdirSync(group, { recursive: true }));
    const enterGroups = this.cgroups.map((group) => `echo $$ >${group}/cgroup.procs;`).join(' ');
    // --private-network is what leaves it the right to load nftables rules.
    const options =
      `--private-network --quiet --boot --register=no --keep-unit --console=passive --resolv-conf=off --link-journal=no
      --machine=${this.name} --network-namespace-path=/run/netns/${this.name} --directory=${this.disk}
      --bind=${this.drive.mounted}/plain:${PLAIN_FOLDER}`.split(/\s+/);
    if (this.runsDocker) {
      // runc makes a keyring and sets device rules with eBPF, and Docker's overlays cannot lie on another.
      options.push('--system-call-filter=@keyring bpf');
      for (const name of ['docker', 'containerd']) {
        mkdirSync(join(this.drive.mounted, name), { recursive: true });
        options.push(`--bind=${this.drive.mounted}/${name}:/var/lib/${name}`);
      }
    }
    this.nspawn = spawn('sh', ['-c', `${enterGroups} exec systemd-nspawn "$@"`, 'sh', ...options], {
      env: { ...process.env, SYSTEMD_NSPAWN_UNIFIED_HIERARCHY: '1' },
      stdio: ['ignore', 'ignore', 'pipe'],
    });
    let complaints = '';
    this.nspawn.stderr.on('data', (chunk) => (complaints += chunk));
    const findInit = async () =>
      (await run(['pgrep', '-P', String(this.nspawn.pid), '-x', 'systemd'])).stdout.trim();
    this.init = await until(findInit, () => `the test host to start: ${complaints}`);
    writeFileSync(join(this.folder, 'init.pid'), this.init);
    const isUp = async () =>
      /running|degraded/.test((await run(this.inside(['systemctl', 'is-system-running', '--wait']))).stdout);
    await until(isUp, () => 'the test host to boot', 300_000);
  }

  /** The command line that runs `argv` as root on the machine. */
  inside(argv) {
    return ['nsenter', '--target', this.init, '--all', 'env', '-i', ...ENVIRONMENT, ...argv];
  }

  /** The command line that runs one of our own programs on the machine's network. */
  onNetwork(argv) {
    return ['nsenter', `--net=/run/netns/${this.name}`, ...argv];
  }

  /** A second network namespace, at the other end of a cable on which the machine is 192.0.2.1 and 2001:db8::1. */
  async addNeighbour() {
    const neighbour = `${this.name}-out`;
    await must(['ip', 'netns', 'add', neighbour]);
    await must(`ip -n ${this.name} link add eth0 type veth peer name eth0 netns ${neighbour}`.split(' '));
    for (const [index, side] of [this.name, neighbour].entries()) {
      const input = `address add 192.0.2.${index + 1}/24 dev eth0
        address add 2001:db8::${index + 1}/64 dev eth0 nodad
        link set eth0 up`;
      await must(['ip', '-n', side, '-batch', '-'], { input });
    }
    return neighbour;
  }

  /** Connects it to a switch that the first machine holds, with no way to anywhere else. */
  async plugInto(first, address, mtu = 1500) {
    this.lan = `${first.name}-out`;
    this.port = `to-${address.split('.').at(-1)}`;
    if (first === this)
      await must(['sh', '-c', 'ip netns add $0 && ip -n $0 link add switch up type bridge', this.lan]);
    await must(
      `ip -n ${this.lan} link add ${this.port} up mtu ${mtu} type veth peer eth0 mtu ${mtu} netns ${this.name}`.split(
        ' ',
      ),
    );
    await must(['ip', '-n', this.name, '-batch', '-'], {
      input: `address add ${address}/24 dev eth0\nlink set eth0 up`,
    });
    await this.setCable(true);
  }

  /** Without it, packets vanish as they do when a machine dies. */
  setCable(isIn) {
    return must([
      'ip',
      '-n',
      this.lan,
      'link',
      'set',
      this.port,
      ...(isIn ? ['master', 'switch'] : ['nomaster']),
    ]);
  }

  /** Ends everything at once, and loses the content that was not synced. */
  async cutPower() {
    await this.halt();
    this.drive.commitJournal();
    await this.drive.forgetUnwritten(() => this.unmount());
    await this.mount();
  }

  async halt() {
    const pidFile = join(this.folder, 'init.pid');
    const init = existsSync(pidFile) && readFileSync(pidFile, 'utf8');
    const isOurs = () =>
      existsSync(`/proc/${init}`) && readFileSync(`/proc/${init}/cgroup`, 'utf8').includes(this.name);
    if (init && isOurs()) {
      const ended = this.nspawn ? once(this.nspawn, 'exit') : until(() => !existsSync(`/proc/${init}`));
      process.kill(Number(init), 'SIGKILL');
      await ended;
    }
    await run(['find', ...this.cgroups, '-depth', '-type', 'd', '-delete']);
  }

  async destroy() {
    await this.halt();
    await this.unmount();
    for (const name of [this.name, `${this.name}-out`]) await run(['ip', 'netns', 'delete', name]);
    await must(['rm', '-rf', '--one-file-system', this.folder]);
  }
}

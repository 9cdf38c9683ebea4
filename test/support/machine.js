import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { ensureImage, STORE } from './image.js';
import { must, run, until } from './shell.js';

const ENVIRONMENT = [
  'HOME=/root',
  'LANG=C.UTF-8',
  'PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin',
];

/** A throwaway server: real systemd as PID 1, an overlay for a disk, and loopback as its only network. */
export class Machine {
  static async create(extraPackages) {
    const image = await ensureImage(extraPackages);
    const machine = new Machine(mkdtempSync(join(STORE, `paas-${process.pid}-`)));
    const [upper, work] = ['upper', 'work', 'root'].map((name) => join(machine.folder, name));
    for (const folder of [upper, work, machine.disk]) mkdirSync(folder);
    await must([
      'mount',
      '-t',
      'overlay',
      '-o',
      `lowerdir=${image},upperdir=${upper},workdir=${work}`,
      'overlay',
      machine.disk,
    ]);
    await must(['ip', 'netns', 'add', machine.name]);
    await must(['ip', '-n', machine.name, 'link', 'set', 'lo', 'up']);
    await machine.boot();
    return machine;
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
    const options =
      `--quiet --boot --register=no --keep-unit --console=passive --resolv-conf=off --link-journal=no
      --machine=${this.name} --network-namespace-path=/run/netns/${this.name} --directory=${this.disk}`.split(
        /\s+/,
      );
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

  /** Kills everything at once. Unlike in a real power cut, writes that were not synced survive. */
  async cutPower() {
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
    await this.cutPower();
    await run(['umount', this.disk]);
    await run(['ip', 'netns', 'delete', this.name]);
    await must(['rm', '-rf', '--one-file-system', this.folder]);
  }
}

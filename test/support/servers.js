import { cpSync, readFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { basename, join } from 'node:path';
import { Client, DOMAIN } from './client.js';
import { Machine, PLAIN_FOLDER } from './machine.js';
import { must, PROJECT, run, scratch } from './shell.js';

export class SystemdServer extends Client {
  supervisor = 'systemd';
  user = 'paas';
  root = '/var/lib/paas';
  runFolder = '/run/paas';
  ports = { ssh: 22, http: 80, https: 443 };
  onNetwork = (argv) => this.machine.onNetwork(argv);
  inside = (argv) => this.machine.inside(argv);

  /** A server with the package installed, before `paas setup`. With `tarball: null`, it has nothing of paas. */
  async boot({ tarball = process.env.PAAS_TEST_TARBALL, packages, diskSize, image } = {}) {
    await this.prepareClient();
    this.machine = await Machine.create(packages, { diskSize, image, runsDocker: this.runsDocker });
    if (!tarball) return;
    cpSync(tarball, join(this.machine.disk, 'root/paas.tgz'));
    cpSync(`${this.key}.pub`, join(this.machine.disk, 'root/admin.pub'));
    await this.sh('npm install --global --offline /root/paas.tgz');
  }

  /** Lets the key log in as that user, who is made if need be. */
  letLogIn(user, key = this.key) {
    return this.sh(
      `id ${user} || useradd -m -p '*' ${user}
      runuser -u ${user} -- sh -c 'umask 077; mkdir -p ~/.ssh; cat >>~/.ssh/authorized_keys; sync -f ~'`,
      { input: readFileSync(`${key}.pub`) },
    );
  }

  /** Also puts paas's files on a file system that podman can use. */
  addRegistries() {
    return this.sh(
      `mkdir -p ${this.root} && cp -a ${this.root} ${PLAIN_FOLDER}/paas && echo '${PLAIN_FOLDER}/paas ${this.root} none bind 0 0' >>/etc/fstab &&
      mount ${this.root} && cat >/root/registries.sh && bash /root/registries.sh ${PLAIN_FOLDER}`,
      { input: readFileSync(join(PROJECT, 'test/fixtures/registries.sh')) },
    );
  }

  setUp(flags = '') {
    return this.sh(`paas setup --domain ${DOMAIN} --key /root/admin.pub ${flags}`);
  }

  /** Keeps this server's disk and key in the folder, for others to start from. */
  async saveAsTemplate(folder) {
    await this.sh('sync -f /');
    await this.machine.halt();
    await this.machine.drive.copyTo(join(folder, 'template.img'));
    for (const suffix of ['', '.pub']) cpSync(this.key + suffix, join(folder, `admin${suffix}`));
  }

  async startFromTemplate(folder) {
    await this.prepareClient();
    for (const suffix of ['', '.pub']) cpSync(join(folder, `admin${suffix}`), this.key + suffix);
    const from = join(folder, `${basename(this.folder)}.img`);
    await must(['cp', '--sparse=always', join(folder, 'template.img'), from]);
    this.machine = await Machine.create(undefined, { from, runsDocker: this.runsDocker });
  }

  /** Without options, a copy of the server that the suite has set up once. */
  async start(options = {}) {
    const template = process.env[this.hasContainers ? 'PAAS_TEST_CONTAINER_TEMPLATE' : 'PAAS_TEST_TEMPLATE'];
    if (template && Object.keys(options).length === 0) return this.startFromTemplate(template);
    await this.boot(options);
    if (this.hasContainers) await this.addRegistries();
    await this.setUp([...(options.flags ?? []), ...(this.hasContainers ? ['--containers'] : [])].join(' '));
  }

  /** Runs setup, or starts the server, again with more options. */
  reconfigure(flags) {
    return this.setUp(flags.join(' '));
  }

  async crashAndReturn() {
    await this.machine.cutPower();
    await this.machine.boot();
  }

  stop() {
    return this.machine?.destroy();
  }
}

/** One that is set up for containers, with registries on its loopback: see fixtures/registries.sh. */
export class ContainerServer extends SystemdServer {
  hasContainers = true;
}

export class EmbeddedServer extends Client {
  supervisor = 'embedded';
  user = userInfo().username;
  root = join(scratch('server'), 'paas root');
  runFolder = join(this.root, 'run');
  onNetwork = (argv) => argv;
  inside = (argv) => [
    'env',
    `PAAS_ROOT=${this.root}`,
    `PATH=${join(process.env.PAAS_TEST_BIN, '..')}:${process.env.PATH}`,
    ...argv,
  ];

  constructor() {
    super();
    // Servers that run side by side get a block of ports each.
    const first = 12_000 + Number(process.env.VITEST_POOL_ID ?? 0) * 1000 + (EmbeddedServer.made++ % 2) * 500;
    this.ports = { ssh: first, http: first + 1, https: first + 2, spare: first + 3 };
    this.appPorts = `${first + 20}-${first + 499}`;
  }

  static made = 0;

  async start({ flags = [] } = {}) {
    await this.prepareClient();
    this.flags = flags;
    await this.serve();
  }

  serveCommand() {
    const ports = ['ssh', 'http', 'https'].flatMap((name) => [`--${name}-port`, String(this.ports[name])]);
    const options = [
      '--root',
      this.root,
      '--domain',
      DOMAIN,
      '--key',
      `${this.key}.pub`,
      '--app-ports',
      this.appPorts,
    ];
    return [process.env.PAAS_TEST_BIN, 'serve', ...options, ...ports, ...this.flags];
  }

  async serve() {
    // Debian's own Python comes first, as it would on a server. Extra CAs would slow every start of Node.
    this.serving = run(this.serveCommand(), {
      env: { ...process.env, PATH: `/usr/bin:${process.env.PATH}`, NODE_EXTRA_CA_CERTS: undefined },
    });
    await this.serving.printed('is serving');
  }

  async reconfigure(flags) {
    await this.stop();
    this.flags = flags;
    await this.serve();
  }

  async crashAndReturn() {
    this.serving.child.kill('SIGKILL');
    await this.serving;
    await this.serve();
  }

  async stop() {
    this.serving?.child.kill();
    // A second interrupt cuts short the wait for apps that ignore SIGTERM.
    const impatience = setTimeout(() => this.serving?.child.kill('SIGINT'), 1000);
    await this.serving;
    clearTimeout(impatience);
  }
}

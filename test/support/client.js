import { cpSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { must, run, scratch, succeeded } from './shell.js';

export const DOMAIN = 'apps.test';

export const DOCKERFILE = 'FROM node\nWORKDIR /app\nCOPY . .\n';

/** On a server with `inContainers`, an app that is only a Procfile and its scripts becomes an image. `Dockerfile: null` keeps one out. */
const fitsInContainer = (files) =>
  typeof files.Procfile === 'string' &&
  !/^(preflight|r?wsgi|php):|python|psql|redis-cli/m.test(files.Procfile) &&
  /^(?!static)\w/m.test(files.Procfile) &&
  !['Dockerfile', 'package.json', 'requirements.txt', 'go.mod'].some((name) => name in files);

/** A user's laptop. Subclasses say how to reach the server: `onNetwork`, `inside`, `user` and `ports`. */
export class Client {
  folder = scratch('client');
  key = join(this.folder, 'admin');

  async prepareClient() {
    await this.makeKey('admin');
    writeFileSync(join(this.folder, 'gitconfig'), '[user]\nname = Test\nemail = test@example.com\n');
  }

  async makeKey(name) {
    const file = join(this.folder, name);
    await must(['ssh-keygen', '-q', '-t', 'ed25519', '-N', '', '-C', name, '-f', file]);
    return file;
  }

  sshCommand(key = this.key) {
    const options = [
      'IdentitiesOnly=yes',
      'StrictHostKeyChecking=no',
      'UserKnownHostsFile=/dev/null',
      'LogLevel=ERROR',
      'BatchMode=yes',
      ...this.sshOptions,
    ];
    return [
      'ssh',
      '-F',
      '/dev/null',
      '-p',
      String(this.ports.ssh),
      '-i',
      key,
      ...options.flatMap((option) => ['-o', option]),
    ];
  }

  /** The default key exchange takes longer than most commands. */
  sshOptions = ['KexAlgorithms=curve25519-sha256'];

  get target() {
    return `${this.user}@127.0.0.1`;
  }

  gitEnvironment(key) {
    const config = { GIT_CONFIG_GLOBAL: join(this.folder, 'gitconfig'), GIT_CONFIG_NOSYSTEM: '1' };
    return { ...process.env, ...config, GIT_SSH_COMMAND: this.sshCommand(key).join(' ') };
  }

  /** `command` reaches the server exactly as written. */
  ssh(command, { key, flags = [], ...options } = {}) {
    return run(this.onNetwork([...this.sshCommand(key), ...flags, '--', this.target, command]), options);
  }

  async paas(command, options) {
    return (await succeeded(this.ssh(command, options))).stdout;
  }

  async json(command, options) {
    return JSON.parse(await this.paas(`${command} --json`, options));
  }

  /** A shell script on the server itself; on a test host, as root. */
  shell(script, options) {
    return run(this.inside(['sh', '-c', script]), options);
  }

  async sh(script, options) {
    return (await succeeded(this.shell(script, options))).stdout.trim();
  }

  /** A name without a dot is an app under the server's domain. */
  curlCommand(name, path, args = [], scheme = 'http') {
    const [host, port] = [name.includes('.') ? name : `${name}.${DOMAIN}`, this.ports[scheme]];
    const fixed = [
      '-sS',
      '--noproxy',
      '*',
      '--path-as-is',
      '--max-time',
      '90',
      '--resolve',
      `${host}:${port}:127.0.0.1`,
    ];
    return this.onNetwork(['curl', ...fixed, ...args, `${scheme}://${host}:${port}${path}`]);
  }

  async get(name, path = '/', args = [], scheme = 'http') {
    const summary = ['-w', '%{stderr}\n%{http_code} %{http_version} %{header_json}'];
    const { stdout, stderr } = await run(this.curlCommand(name, path, [...summary, ...args], scheme));
    const [, error, status, version, headers] = /^(.*?)\n(\d{3}) (\S+) (.*)$/s.exec(stderr);
    return { status: Number(status), body: stdout, version, error, headers: JSON.parse(headers) };
  }

  async text(name, path, args) {
    const { status, body, error } = await this.get(name, path, args);
    if (status !== 200) throw new Error(`${name}${path ?? ''} answered ${status} ${error}: ${body}`);
    return body;
  }

  /** The local client, in a checkout. */
  client(repo, args, options) {
    return run(this.onNetwork([process.env.PAAS_TEST_BIN, ...args]), {
      cwd: repo.folder,
      env: this.gitEnvironment(),
      ...options,
    });
  }

  /** The chores of every minute, now. */
  maintain() {
    return this.sh(this.supervisor === 'systemd' ? 'systemctl start paas-maintain.service' : 'paas maintain');
  }

  url(name) {
    return `http://${name}.${DOMAIN}${this.ports.http === 80 ? '' : `:${this.ports.http}`}`;
  }

  /** A checkout with one commit and a `paas` remote. `files` may also be a folder to copy. */
  async repo(name, files, moreFiles = {}, initFlags = []) {
    const repo = new Repo(this, scratch('repo'));
    if (typeof files === 'string') cpSync(files, repo.folder, { recursive: true });
    await succeeded(repo.git(['init', '-q', '-b', 'main', ...initFlags]));
    await succeeded(repo.git(['remote', 'add', 'paas', `${this.target}:${name}`]));
    repo.inContainer = this.inContainers && fitsInContainer(files);
    await repo.commit(
      typeof files === 'string'
        ? moreFiles
        : { ...(repo.inContainer && { Dockerfile: DOCKERFILE, ENV: '' }), ...files },
    );
    return repo;
  }

  async deploy(name, files, moreFiles) {
    const repo = await this.repo(name, files, moreFiles);
    repo.output = (await succeeded(repo.push())).output;
    return repo;
  }
}

class Repo {
  constructor(client, folder) {
    this.client = client;
    this.folder = folder;
  }

  git(args, { key, ...options } = {}) {
    return run(this.client.onNetwork(['git', ...args]), {
      cwd: this.folder,
      env: this.client.gitEnvironment(key),
      ...options,
    });
  }

  /** A file that starts with #! is executable, and null deletes one. Returns the commit. */
  async commit(given = {}) {
    const files =
      this.inContainer && 'ENV' in given
        ? { ...given, ENV: `${given.ENV ?? ''}\nPAAS_RUNTIME=dockerfile\n` }
        : given;
    for (const [name, content] of Object.entries(files)) {
      const file = join(this.folder, name);
      mkdirSync(dirname(file), { recursive: true });
      rmSync(file, { force: true });
      if (content !== null)
        writeFileSync(file, content, { mode: String(content).startsWith('#!') ? 0o755 : 0o644 });
    }
    const script = 'git add -A 2>/dev/null && git commit -q --allow-empty -m Change && git rev-parse HEAD';
    this.head = (
      await must(['sh', '-c', script], { cwd: this.folder, env: this.client.gitEnvironment() })
    ).trim();
    return this.head;
  }

  push(...args) {
    return this.git(['push', 'paas', ...(args.length > 0 ? args : ['main'])]);
  }

  /** Commits, and pushes whatever the outcome. */
  async tryChange(files) {
    await this.commit(files);
    return this.push();
  }

  change(files) {
    return succeeded(this.tryChange(files));
  }
}

import { type ChildProcess, spawnSync, type StdioOptions } from 'node:child_process';
import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { PaasError } from '../../lib/errors.ts';
import { collect, exitStatus, type Finished, start, tryExec } from '../../lib/system/exec.ts';
import { readIfPresent, remove } from '../../lib/system/files.ts';
import { shellJoin } from '../../lib/text/shell.ts';
import { sshProgram } from '../remote.ts';
import askPassword from './ask-password.sh?raw';

export interface Destination {
  /** Absent where the user's ssh config, or their own name, decides. */
  user: string | undefined;
  host: string;
  port: string | undefined;
}

const DESTINATION = /^(?:ssh:\/\/)?(?:(\w[\w.@-]*)@)?(?:\[([\da-f:.]+)\]|(\w[\w.-]*))(?::(\d{1,5}))?\/?$/i;
const BARE_IPV6 = /^(?:(\w[\w.@-]*)@)?([\da-f]*:[\da-f]*:[\da-f:.]*)$/i;

export function parseDestination(text: string): Destination {
  const [, user, address, host = address, port] = DESTINATION.exec(text) ?? BARE_IPV6.exec(text) ?? [];
  if (host) return { user, host, port };
  throw new PaasError(
    `${JSON.stringify(text)} does not name a server`,
    'Write it as for ssh, such as root@example.com, or root@example.com:2222 for another port.',
  );
}

/** A script comes as one line on stdin. So it means the same whatever the login shell is, and no `ps` shows it. */
const READ_SCRIPT = `sh -c 'read -r line && eval "$(echo "$line" | base64 -d)"'`;
export const SSH_FAILED = 255;
const INTERRUPTED = 130;

/** One SSH connection to a server, on which scripts run as root. ssh and sudo each ask for a password only once. */
export class AdminLogin {
  private become = '';
  private password = '';
  /** Short, since it holds a socket. */
  private readonly folder = mkdtempSync('/tmp/paas-ssh-');

  private constructor(
    readonly destination: Destination,
    private readonly program: string[],
  ) {}

  /** Calls `use` with the login, and closes it afterwards. */
  static async with<T>(text: string, use: (login: AdminLogin) => Promise<T>): Promise<T> {
    const login = new AdminLogin(parseDestination(text), await sshProgram());
    // The connection is held by a process of its own, which hears no Ctrl-C.
    const onInterrupt = (): void => {
      login.close();
      setImmediate(() => process.exit(INTERRUPTED));
    };
    process.on('SIGINT', onInterrupt);
    try {
      await login.connect();
      await login.findWayToRoot();
      return await use(login);
    } finally {
      process.off('SIGINT', onInterrupt);
      login.close();
    }
  }

  private close(): void {
    const [program = '', ...args] = this.ssh([...this.shared, '-O', 'exit']);
    spawnSync(program, args, { stdio: 'ignore' });
    remove(this.folder);
  }

  get name(): string {
    const { user, host } = this.destination;
    return user ? `${user}@${host}` : host;
  }

  private get shared(): string[] {
    return ['-o', `ControlPath=${join(this.folder, 'ssh')}`];
  }

  /** The command line of ssh, up to the command. */
  ssh(flags: string[], user: string | undefined = this.destination.user): string[] {
    const { host, port } = this.destination;
    const where = [...(port ? ['-p', port] : []), ...(user ? ['-l', user] : [])];
    const plain = ['RemoteCommand=none', 'ClearAllForwardings=yes', 'ServerAliveInterval=15'];
    return [...this.program, '-T', ...plain.flatMap((one) => ['-o', one]), ...where, ...flags, '--', host];
  }

  /** What ssh noted while it logged in. */
  get log(): string {
    return readIfPresent(join(this.folder, 'log')) ?? '';
  }

  private async connect(): Promise<void> {
    const master = ['-o', 'ControlMaster=yes', '-o', 'ControlPersist=10m', '-o', 'ConnectTimeout=60'];
    const argv = [...this.ssh([...this.shared, ...master, '-v', '-E', join(this.folder, 'log')]), 'true'];
    // The process that stays would hold any pipe open.
    if ((await exitStatus(start(argv, { stdio: 'ignore' }))) !== SSH_FAILED) return;
    const said = this.log.split(/\r?\n/).filter((line) => line && !/^(debug\d|OpenSSH_)/.test(line));
    throw new PaasError(
      `cannot log in at ${this.name}: ${said.slice(-15).join('\n') || 'ssh failed'}`,
      `See that this works: ssh ${this.destination.port ? `-p ${this.destination.port} ` : ''}${this.name}`,
    );
  }

  private async findWayToRoot(): Promise<void> {
    const uid = async (): Promise<{ uid?: string; said: string }> => {
      const { stdout, stderr } = await this.try('echo "uid=$(id -u)"');
      return { uid: /uid=(\d+)$/m.exec(stdout.toString())?.[1], said: stderr || stdout.toString().trim() };
    };
    const plain = await uid();
    if (plain.uid === '0') return;
    if (!plain.uid)
      throw new PaasError(`${this.name} gives no shell: ${plain.said}`, 'Name root, or a user with sudo.');
    this.become = 'sudo -n -H ';
    let tried = await uid();
    if (!tried.uid && /password|authentication/i.test(tried.said)) {
      const asked = await tryExec(['sh', '-c', askPassword, `Password for sudo at ${this.name}: `]);
      if (asked.status !== 0)
        throw new PaasError(
          `sudo at ${this.name} wants a password, and there is no terminal to ask on`,
          'Run this in a terminal, or log in as root.',
        );
      [this.become, this.password] = ["sudo -k -S -p '' -H ", `${asked.stdout.toString()}\n`];
      tried = await uid();
    }
    if (tried.uid !== '0')
      throw new PaasError(
        `${this.name} cannot become root: ${tried.said}`,
        'Name root, or a user with sudo.',
      );
  }

  /** The rest of the child's stdin is the script's. */
  start(script: string, args: string[], output: 'pipe' | 'inherit'): ChildProcess {
    const stdio: StdioOptions = ['pipe', output, output];
    const child = start(
      [...this.ssh([...this.shared, '-o', 'ControlMaster=no']), this.become + READ_SCRIPT],
      { stdio },
    );
    const text = `set -- ${shellJoin(args)}\nexport PATH="$PATH:/usr/local/sbin:/usr/sbin:/sbin"\n${script}`;
    child.stdin?.write(`${this.password}${Buffer.from(text).toString('base64')}\n`);
    return child;
  }

  try(script: string, ...args: string[]): Promise<Finished> {
    const child = this.start(script, args, 'pipe');
    child.stdin?.end();
    return collect(child);
  }

  /** The script's output; a failure is an error. */
  async run(script: string, ...args: string[]): Promise<string> {
    const { status, stdout, stderr } = await this.try(script, ...args);
    if (status !== 0) throw new PaasError(`at ${this.name}: ${stderr || `exit status ${status}`}`);
    return stdout.toString();
  }

  /** What the user's ssh config says of this server, by keyword. */
  async settings(keyword: string): Promise<string[]> {
    const { stdout } = await tryExec(this.ssh(['-G']));
    return [...stdout.toString().matchAll(new RegExp(`^${keyword} (.*)`, 'gim'))].map(
      ([, value = '']) => value,
    );
  }
}

import { appNameFromRepoPath } from '../host/ssh/request.ts';
import { ExitStatus, PaasError } from '../lib/errors.ts';
import { exitStatus, runAttached, start, tryExec } from '../lib/system/exec.ts';
import { outputIsFile, syncOutput } from '../lib/system/output.ts';
import { shellJoin } from '../lib/text/shell.ts';
import { VERSION, VERSION_VARIABLE } from '../lib/text/version.ts';
import { askGit } from './git.ts';

export interface Remote {
  /** `user@host`, or an alias from the user's ssh config. */
  target: string;
  port: string | undefined;
  app: string;
}

const SSH_URL = /^(?:git\+)?ssh:\/\/([^/@]+@)?(?:\[([^\]]+)\]|([^/:]+))(?::(\d+))?(\/.*)$/;
const SCP_FORM = /^([^/@]+@)?(?:\[([^\]]+)\]|([^/:]+)):()((?!\/\/).*)$/;

export function parseRemote(url: string): Remote | undefined {
  const [, user = '', address, host = address, port, path] = SSH_URL.exec(url) ?? SCP_FORM.exec(url) ?? [];
  return path ? { target: user + host, port: port || undefined, app: appNameFromRepoPath(path) } : undefined;
}

const gitSays = async (...args: string[]): Promise<string> => (await askGit('.', ...args))?.trim() ?? '';

export const remoteNames = async (): Promise<string[]> =>
  (await gitSays('remote')).split('\n').filter(Boolean);

/** The checkout's remote of that name, if this is a checkout and it has one. */
export async function findRemote(name: string): Promise<Remote | undefined> {
  const url = await gitSays('remote', 'get-url', '--push', '--', name);
  const remote = parseRemote(url);
  if (!url || remote) return remote;
  throw new PaasError(
    `the remote ${name} is not an SSH address`,
    `Run: git remote set-url ${name} paas@HOST:APP`,
  );
}

export const noRemote = (name: string): PaasError =>
  new PaasError(
    `there is no git remote named ${name} here`,
    `In your app's checkout, run: git remote add ${name} paas@HOST:APP`,
  );

/** The same ssh command as git uses, so that whatever lets a push in lets this in too. */
export async function sshProgram(): Promise<string[]> {
  const { GIT_SSH_COMMAND, GIT_SSH } = process.env;
  // With a default git prints a line, and simple-git waits 50 ms for a git that prints nothing.
  const configured = GIT_SSH_COMMAND || (await gitSays('config', '--default=', 'core.sshCommand'));
  return configured ? ['sh', '-c', `${configured} "$@"`, 'ssh'] : [GIT_SSH || 'ssh'];
}

async function sshCommand({ target, port }: Remote, words: string[], terminal: boolean): Promise<string[]> {
  const program = await sshProgram();
  process.env[VERSION_VARIABLE] = VERSION;
  // Another program, such as plink, has no such option.
  const sendVersion = /(^|\/)ssh( |$)/.test(program[2] ?? program[0] ?? '')
    ? ['-o', `SendEnv=${VERSION_VARIABLE}`]
    : [];
  const args = [...(port ? ['-p', port] : []), terminal ? '-t' : '-T', '--', target, shellJoin(words)];
  return [...program, ...sendVersion, ...args];
}

/** The command's output. Its errors go to ours. */
export async function askOverSsh(remote: Remote, words: string[]): Promise<string> {
  const { status, stdout } = await tryExec(await sshCommand(remote, words, false), {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  if (status !== 0) throw new ExitStatus(status);
  return stdout.toString();
}

export async function runOverSsh(
  remote: Remote,
  words: string[],
  terminal: boolean,
  input?: string,
): Promise<number> {
  const argv = await sshCommand(remote, words, terminal);
  if (!outputIsFile()) return runAttached(argv, { input });
  // ssh exits with the server's status even when it could not write the output.
  const ssh = start(argv, { stdio: [input === undefined ? 'inherit' : 'pipe', 'pipe', 'inherit'] });
  ssh.stdin?.end(input);
  ssh.stdout?.pipe(process.stdout).on('error', () => ssh.stdout?.destroy());
  const status = await exitStatus(ssh, 'close');
  syncOutput();
  return status;
}

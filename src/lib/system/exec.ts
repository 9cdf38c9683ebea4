import { type ChildProcess, spawn, type SpawnOptions } from 'node:child_process';
import { accessSync, constants, statSync } from 'node:fs';
import { constants as os } from 'node:os';
import { join } from 'node:path';
import type { Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { DISK_FULL, errorCode, ProgramError } from '../errors.ts';

export const SYSTEM_PATH = '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';

export interface Finished {
  status: number;
  stdout: Buffer;
  stderr: string;
}

type ExecOptions = SpawnOptions & { input?: string | Buffer };

export function start([command = '', ...args]: string[], options: SpawnOptions): ChildProcess {
  const child = spawn(command, args, options);
  // A child that ends without reading its input is judged by its status.
  child.stdin?.on('error', () => {});
  return child;
}

/** The child's status as a shell would report it. */
export function exitStatus(child: ChildProcess, event: 'exit' | 'close' = 'exit'): Promise<number> {
  return new Promise((resolve, reject) => {
    child.once('error', (error) =>
      reject(errorCode(error) === 'ENOENT' ? new ProgramError(`${child.spawnfile} is not installed`) : error),
    );
    child.once(event, (code: number | null, signal: NodeJS.Signals) =>
      resolve(code ?? 128 + os.signals[signal]),
    );
  });
}

export async function tryExec(argv: string[], { input, ...options }: ExecOptions = {}): Promise<Finished> {
  const child = start(argv, { stdio: [input === undefined ? 'ignore' : 'pipe', 'pipe', 'pipe'], ...options });
  child.stdin?.end(input);
  return collect(child);
}

export async function collect(child: ChildProcess): Promise<Finished> {
  const stdout: Buffer[] = [];
  let stderr = '';
  child.stdout?.on('data', (chunk: Buffer) => stdout.push(chunk));
  child.stderr?.on('data', (chunk: Buffer) => (stderr = (stderr + chunk.toString()).slice(-65536)));
  const status = await exitStatus(child, 'close');
  return { status, stdout: Buffer.concat(stdout), stderr: stderr.trim() };
}

/** The command's output; a non-zero status is an error. */
export async function exec(argv: string[], options?: ExecOptions): Promise<string> {
  const { status, stdout, stderr } = await tryExec(argv, options);
  if (status !== 0) throw new ProgramError(`${argv[0]} failed: ${stderr || `exit status ${status}`}`);
  return stdout.toString();
}

/** Like `exec` with a stream as input. An abort does not wait for the command, which may be another user's. */
export async function feed(
  argv: string[],
  input: AsyncIterable<Buffer>,
  signal?: AbortSignal,
): Promise<string> {
  const child = start(argv, { cwd: '/', stdio: 'pipe' });
  const finished = collect(child);
  // A command may have what it needs before the end, so only a fault of the input itself counts.
  const fed = pipeline(input, child.stdin as Writable, { signal }).catch((error: unknown) => {
    if (!/^(EPIPE|ECONNRESET|ERR_STREAM_)/.test(errorCode(error) ?? ''))
      throw signal?.aborted ? signal.reason : error;
  });
  const aborted = new Promise<never>((_, reject) =>
    signal?.addEventListener('abort', () => reject(signal.reason), { once: true }),
  );
  const [{ status, stdout, stderr }] = await Promise.race([Promise.all([finished, fed]), aborted]);
  // All that tar says if the disk fills up in the middle of a write.
  if (status !== 0 && /Wrote only \d+ of \d+ bytes/.test(stderr))
    throw new ProgramError(`${DISK_FULL}: ${stderr}`);
  if (status !== 0) throw new ProgramError(stderr || `${argv[0]} failed with status ${status}`);
  return stdout.toString();
}

/** Runs a command on our own stdio, or with `input` as its stdin, and returns its status. */
export function runAttached(argv: string[], { input, ...options }: ExecOptions = {}): Promise<number> {
  const child = start(argv, {
    stdio: [input === undefined ? 'inherit' : 'pipe', 'inherit', 'inherit'],
    ...options,
  });
  child.stdin?.end(input);
  return exitStatus(child);
}

export function findExecutable(name: string, path: string = SYSTEM_PATH): string | undefined {
  return path
    .split(':')
    .filter((folder) => folder.startsWith('/'))
    .map((folder) => join(folder, name))
    .find(isExecutable);
}

export function isExecutable(file: string): boolean {
  try {
    accessSync(file, constants.X_OK);
    return statSync(file).isFile();
  } catch {
    return false;
  }
}

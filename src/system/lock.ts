import { closeSync, openSync } from 'node:fs';
import { PaasError } from '../errors.ts';
import { tryExec } from './exec.ts';

export type Unlock = () => void;

const BUSY = 75;

/**
 * Takes a kernel lock, or returns undefined after `seconds`. Node has no flock call, so flock(1)
 * locks a descriptor that we keep open: the lock then lasts exactly as long as this process.
 */
export async function tryLock(file: string, seconds: number): Promise<Unlock | undefined> {
  const fd = openSync(file, 'a', 0o600);
  const { status, stderr } = await tryExec(['flock', '-w', String(seconds), '-E', String(BUSY), '3'], {
    stdio: ['ignore', 'ignore', 'pipe', fd],
  });
  if (status === 0) return () => closeSync(fd);
  closeSync(fd);
  if (status !== BUSY) throw new PaasError(`cannot lock ${file}: ${stderr}`);
  return undefined;
}

export async function withLock<T>(file: string, work: () => T | Promise<T>, onWait?: () => void): Promise<T> {
  let unlock = await tryLock(file, 0.25);
  if (!unlock) onWait?.();
  while (!unlock) unlock = await tryLock(file, 60);
  try {
    return await work();
  } finally {
    unlock();
  }
}

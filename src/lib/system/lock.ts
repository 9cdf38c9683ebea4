import { closeSync, fstatSync, openSync, statSync } from 'node:fs';
import { PaasError } from '../errors.ts';
import { tryExec } from './exec.ts';
import { remove } from './files.ts';

export type Unlock = () => void;

const BUSY = 75;

/**
 * Takes a kernel lock, or returns undefined after `seconds`. Node has no flock call, so flock(1)
 * locks a descriptor that we keep open: the lock then lasts exactly as long as this process.
 */
export async function tryLock(
  file: string,
  seconds: number,
  kind: 'exclusive' | 'shared' = 'exclusive',
): Promise<Unlock | undefined> {
  const fd = openSync(file, 'a', 0o600);
  const { status, stderr } = await tryExec(
    ['flock', `--${kind}`, '-w', String(seconds), '-E', String(BUSY), '3'],
    {
      stdio: ['ignore', 'ignore', 'pipe', fd],
    },
  );
  const isCurrent = fstatSync(fd).ino === statSync(file, { throwIfNoEntry: false })?.ino;
  if (status === 0 && isCurrent) return () => closeSync(fd);
  closeSync(fd);
  // The holder removed the file, and the next to come locks a new one.
  if (status === 0) return tryLock(file, seconds, kind);
  if (status !== BUSY) throw new PaasError(`cannot lock ${file}: ${stderr}`);
  return undefined;
}

/** Beside others that share it. */
export const withSharedLock = <T>(file: string, work: () => Promise<T>): Promise<T> =>
  withLock(file, work, undefined, 'shared');

export async function awaitLock(file: string, onWait?: () => void, kind?: 'shared'): Promise<Unlock> {
  let unlock = await tryLock(file, 0.25, kind);
  if (!unlock) onWait?.();
  while (!unlock) unlock = await tryLock(file, 60, kind);
  return unlock;
}

export async function withLock<T>(
  file: string,
  work: () => T | Promise<T>,
  onWait?: () => void,
  kind?: 'shared',
): Promise<T> {
  const unlock = await awaitLock(file, onWait, kind);
  try {
    return await work();
  } finally {
    unlock();
  }
}

/** Does nothing if the lock cannot be had within `seconds`. */
export async function ifUnlocked(file: string, seconds: number, work: () => Promise<unknown>): Promise<void> {
  const unlock = await tryLock(file, seconds);
  if (unlock) await work().finally(unlock);
}

/** Unless it is held. */
export const removeLock = (file: string): Promise<void> => ifUnlocked(file, 0, async () => remove(file));

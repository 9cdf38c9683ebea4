import { statfsSync } from 'node:fs';
import { DISK_FULL, PaasError } from '../errors.ts';
import { formatBytes } from '../text/format.ts';
import { exec } from './exec.ts';

/** Returns once all that was written to the disks of these paths would outlast a power cut. */
export async function flushDisk(...paths: string[]): Promise<void> {
  await exec(['sync', '--file-system', ...paths]);
}

export function diskSpace(path: string): { free: number; size: number } {
  const { bavail, blocks, bsize } = statfsSync(path);
  return { free: bavail * bsize, size: blocks * bsize };
}

/** With less than this free, a disk counts as nearly full. */
export const lowWater = (path: string): number => Math.min(diskSpace(path).size / 10, 2 * 1024 ** 3);

const LOW_SHARE_OF_FILES = 0.02;

/** A disk also runs out of inodes. */
export function filesLeftIfFew(path: string): number | undefined {
  const { ffree, files } = statfsSync(path);
  return files > 0 && ffree / files < LOW_SHARE_OF_FILES ? ffree : undefined;
}

const WATCH_EVERY_MS = 50;

/** Runs `work` with a signal that also aborts when one of the disks has less than `bytes` free. `check` looks at once, and throws. */
export async function keepingFree<T>(
  paths: string[],
  bytes: number,
  outer: AbortSignal,
  work: (signal: AbortSignal, check: () => void) => Promise<T>,
): Promise<T> {
  const room = new AbortController();
  const signal = AbortSignal.any([outer, room.signal]);
  const look = (): void => {
    if (paths.every((path) => diskSpace(path).free >= bytes)) return;
    room.abort(
      new PaasError(
        `${DISK_FULL}: this would leave less than ${formatBytes(bytes)} free`,
        'Free some space, then try again.',
      ),
    );
  };
  const timer = setInterval(look, WATCH_EVERY_MS);
  try {
    return await work(signal, () => (look(), signal.throwIfAborted()));
  } finally {
    clearInterval(timer);
  }
}

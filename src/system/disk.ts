import { statfsSync } from 'node:fs';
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

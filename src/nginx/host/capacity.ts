import { readProcFile } from '../../lib/system/processes.ts';

export const WANTED_OPEN_FILES = 65536;
/** Three for each of a thousand apps. */
const LOG_FILES = 3072;

/** A worker sets about 0.4 kB aside for each, so many workers get fewer. */
export const wantedWorkerConnections = (workers: number): number =>
  Math.max(8192, Math.min(32768, Math.floor(65536 / workers)));

/** A proxied request holds two connections, so this leaves a third of them to the other apps. */
export function requestsPerApp(workers: number, workerConnections: number, openFiles: number): number {
  const usable = Math.min(workerConnections, Math.max(openFiles - LOG_FILES, openFiles / 2));
  return Math.min(Math.floor((workers * usable) / 3), 65535);
}

export function openFilesLimit(pid: number): { soft: number; hard: number } {
  const [, soft, hard] = /^Max open files +(\S+) +(\S+)/m.exec(readProcFile(pid, 'limits')) ?? [];
  return { soft: Number(soft) || Infinity, hard: Number(hard) || Infinity };
}

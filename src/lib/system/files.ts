import * as fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { errorCode } from '../errors.ts';

export interface Ownership {
  uid: number;
  gid: number;
}

interface WriteOptions {
  mode?: number;
  owner?: Ownership;
  /** Off for files that mean nothing after a reboot. */
  durable?: boolean;
}

/** Readers see the old content or the new, whatever happens in between. */
export function writeAtomic(file: string, content: string | Buffer, options: WriteOptions = {}): void {
  const { mode = 0o600, owner, durable = true } = options;
  const temporary = temporaryName(file);
  try {
    const fd = fs.openSync(temporary, 'wx', mode);
    try {
      fs.fchmodSync(fd, mode);
      if (owner) fs.fchownSync(fd, owner.uid, owner.gid);
      fs.writeFileSync(fd, content);
      if (durable) fs.fsyncSync(fd);
    } finally {
      fs.closeSync(fd);
    }
    fs.renameSync(temporary, file);
  } catch (error) {
    fs.rmSync(temporary, { force: true });
    throw error;
  }
  if (durable) syncFolder(dirname(file));
}

/** Returns whether the file had to be written. */
export function writeIfChanged(file: string, content: string, options?: WriteOptions): boolean {
  if (readIfPresent(file) === content) return false;
  writeAtomic(file, content, options);
  return true;
}

export function pointLink(link: string, target: string): void {
  if (linkTarget(link) === target) return;
  const temporary = temporaryName(link);
  fs.symlinkSync(target, temporary);
  fs.renameSync(temporary, link);
}

export function linkTarget(link: string): string | undefined {
  return unlessMissing(() => fs.readlinkSync(link));
}

export function readIfPresent(file: string): string | undefined {
  return isMissing(file) ? undefined : unlessMissing(() => fs.readFileSync(file, 'utf8'));
}

/** A folder's entries in order, without hidden ones such as unfinished writes. */
export function listFolder(folder: string): string[] {
  if (isMissing(folder)) return [];
  return (unlessMissing(() => fs.readdirSync(folder)) ?? []).filter((name) => !name.startsWith('.')).sort();
}

export function ensureFolder(folder: string, mode: number, owner?: Ownership): void {
  const made = fs.mkdirSync(folder, { recursive: true, mode });
  if (owner) fs.lchownSync(folder, owner.uid, owner.gid);
  fs.chmodSync(folder, mode);
  if (made) syncFolder(dirname(made));
}

export function remove(path: string): void {
  fs.rmSync(path, { recursive: true, force: true });
}

/** For what must not come back after a power cut. */
export function removeForGood(path: string): void {
  if (!fs.lstatSync(path, { throwIfNoEntry: false })) return;
  remove(path);
  syncFolder(dirname(path));
}

/** Most files of most apps are missing, and an error for each would be a good part of the chores' work. */
const isMissing = (path: string): boolean =>
  !fs.existsSync(path) && !unlessMissing(() => fs.lstatSync(path, { throwIfNoEntry: false }));

function unlessMissing<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (errorCode(error) === 'ENOENT' || errorCode(error) === 'ESRCH') return undefined;
    throw error;
  }
}

export function temporaryName(file: string): string {
  return join(dirname(file), `.${basename(file)}.${Math.random().toString(36).slice(2)}.tmp`);
}

export function syncFolder(folder: string): void {
  const fd = fs.openSync(folder, 'r');
  try {
    fs.fsyncSync(fd);
  } finally {
    fs.closeSync(fd);
  }
}

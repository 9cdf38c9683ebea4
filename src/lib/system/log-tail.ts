import { closeSync, existsSync, openSync, readSync, renameSync, statSync, truncateSync } from 'node:fs';
import { sleep } from './wait.ts';

const CHUNK_BYTES = 256 * 1024;
const FOLLOW_PAUSE_MS = 150;

interface TailQuery<Line> {
  count: number;
  since: number;
  matches: (line: Line) => boolean;
  followUntil?: AbortSignal;
}

/** Keeps `file`, `file.1` and so on, `files` in all. Returns whether it rotated. */
export function rotateIfLarge(file: string, maxBytes: number, files: number): boolean {
  if ((statSync(file, { throwIfNoEntry: false })?.size ?? 0) < maxBytes) return false;
  if (files === 1) truncateSync(file);
  for (let age = files - 1; age >= 1; age--) {
    const younger = age === 1 ? file : `${file}.${age - 1}`;
    if (existsSync(younger)) renameSync(younger, `${file}.${age}`);
  }
  return true;
}

/** As a file may after a power cut, or on a full disk. */
export function endsWithinLine(file: string): boolean {
  const { size } = positionOf(file);
  return size > 0 && readRange(file, size - 1, size).toString() !== '\n';
}

/** The last lines of several rotated files in order of time, then the new ones as they come. */
export async function* tailLogs<Line extends { time: number }>(
  files: () => string[],
  parse: (line: string, file: string) => Line,
  query: TailQuery<Line>,
): AsyncIterable<Line> {
  const endOf = query.followUntil ? afterWholeLines : positionOf;
  const positions = new Map(files().map((file) => [file, endOf(file)]));
  const byTime = (one: Line, other: Line): number => one.time - other.time;
  const past = [...positions].flatMap(([file, { size }]) => {
    const found: Line[] = [];
    for (const text of linesBackwards(file, size)) {
      const line = parse(text, file);
      if (found.length >= query.count || line.time < query.since) break;
      if (query.matches(line)) found.push(line);
    }
    return found.reverse();
  });
  yield* past.sort(byTime).slice(Math.max(past.length - query.count, 0));

  while (query.followUntil && !query.followUntil.aborted) {
    await sleep(FOLLOW_PAUSE_MS);
    const fresh = files().flatMap((file) => {
      const [before, now] = [positions.get(file), endOf(file)];
      positions.set(file, now);
      const rotated = before && (before.inode !== now.inode || before.size > now.size);
      const missed = rotated
        ? readRange(`${file}.1`, before.size, positionOf(`${file}.1`).size)
        : Buffer.alloc(0);
      const added = Buffer.concat([missed, readRange(file, before && !rotated ? before.size : 0, now.size)]);
      return added
        .toString()
        .split('\n')
        .filter(Boolean)
        .map((text) => parse(text, file));
    });
    yield* fresh.filter(query.matches).sort(byTime);
  }
}

function positionOf(file: string): { inode: number; size: number } {
  const stats = statSync(file, { throwIfNoEntry: false });
  return { inode: stats?.ino ?? 0, size: stats?.size ?? 0 };
}

/** A long line reaches the file a page at a time, and a reader may come between two. */
function afterWholeLines(file: string): { inode: number; size: number } {
  const { inode, size } = positionOf(file);
  for (let end = size, length = 1; end > 0; end -= length, length = CHUNK_BYTES) {
    const begin = Math.max(end - length, 0);
    const last = readRange(file, begin, end).lastIndexOf('\n');
    if (last >= 0) return { inode, size: begin + last + 1 };
  }
  return { inode, size: 0 };
}

export function* linesBackwards(newest: string, newestSize: number): Iterable<string> {
  for (let age = 0, file = newest; age === 0 || existsSync(file); file = `${newest}.${++age}`) {
    let cut: Buffer = Buffer.alloc(0);
    for (let end = age === 0 ? newestSize : positionOf(file).size; end > 0; end -= CHUNK_BYTES) {
      const begin = Math.max(end - CHUNK_BYTES, 0);
      const bytes = Buffer.concat([readRange(file, begin, end), cut]);
      const firstWhole = begin === 0 ? 0 : bytes.indexOf('\n') + 1 || bytes.length;
      cut = bytes.subarray(0, firstWhole);
      yield* bytes.toString('utf8', firstWhole).split('\n').filter(Boolean).reverse();
    }
  }
}

function readRange(file: string, begin: number, end: number): Buffer {
  if (end <= begin || !existsSync(file)) return Buffer.alloc(0);
  const bytes = Buffer.alloc(end - begin);
  const fd = openSync(file, 'r');
  try {
    return bytes.subarray(0, readSync(fd, bytes, 0, bytes.length, begin));
  } finally {
    closeSync(fd);
  }
}

import { createHash } from 'node:crypto';
import { createReadStream, lstatSync, readdirSync, type Stats } from 'node:fs';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { createInflate } from 'node:zlib';
import { errorCode, PaasError } from '../../lib/errors.ts';
import { tryExec } from '../../lib/system/exec.ts';
import { readIfPresent, remove, writeAtomic } from '../../lib/system/files.ts';
import { formatOfId } from './object-format.ts';
import { ATTRIBUTES, gitCommand, RELEASE_REFS } from './repo.ts';

export const LOOSE_OBJECT = /^objects\/([\da-f]{2})\/([\da-f]{38}|[\da-f]{62})$/;
export const PACK = /^(objects\/pack\/pack-[\da-f]+)\.(pack|idx)$/;
const ID = '[\\da-f]{40}(?:[\\da-f]{24})?';

/** What each line of these files looks like. */
export const LINES: Record<string, RegExp> = {
  'packed-refs': new RegExp(`^(#.*|\\^${ID}|${ID} refs/[^\\s\\0]+)\n$`),
  shallow: new RegExp(`^${ID}\n$`),
};

const ESSENTIALS: Record<string, (text: string) => boolean> = {
  HEAD: (text) => /^ref: refs\/[^\s\0]+\n$/.test(text),
  config: (text) => /bare = true\n/.test(text) && !text.includes('\0'),
  'info/attributes': (text) => text === ATTRIBUTES,
};

export const linesOf = (text: string): string[] => text.match(/[^\n]*\n|[^\n]+/g) ?? [];

interface Item {
  path: string;
  stats: Stats;
}

function itemsUnder(repo: string, folder: string): Item[] {
  try {
    return readdirSync(join(repo, folder)).flatMap((name) => {
      const path = join(folder, name);
      const stats = lstatSync(join(repo, path), { throwIfNoEntry: false });
      if (!stats || (folder === '' && name !== 'objects' && name !== 'refs' && stats.isDirectory()))
        return [];
      return [{ path, stats }, ...(stats.isDirectory() ? itemsUnder(repo, path) : [])];
    });
  } catch (error) {
    // git gc removes empty folders.
    if (errorCode(error) === 'ENOENT') return [];
    throw error;
  }
}

/** What git leaves when it is interrupted. A lock would fail every later update. */
export const leftovers = (repo: string): string[] =>
  itemsUnder(repo, '').flatMap(({ path }) => (isLeftover(path) ? path : []));

const isLeftover = (path: string): boolean =>
  /\.lock$|^gc\.(pid|log)$|^packed-refs\.new$|^objects\/(tmp_objdir-[^/]*|pack\/\.?tmp[^/]*)$/.test(path);

export const looseRefs = (repo: string): string[] =>
  itemsUnder(repo, 'refs').flatMap(({ path, stats }) => (stats.isFile() ? path : []));

export const anyObjectId = (repo: string): string | undefined =>
  itemsUnder(repo, 'objects')
    .map(({ path }) => LOOSE_OBJECT.exec(path)?.slice(1).join('') ?? /pack-([\da-f]+)/.exec(path)?.[1])
    .find(Boolean);

const stampFile = (repo: string): string => join(repo, 'checked');

/** Says that what the repo now holds is whole, so that a routine push need read none of it. */
export function markSound(repo: string): void {
  try {
    writeAtomic(stampFile(repo), '', { durable: false });
  } catch {
    // On a full disk, the next push looks for itself.
  }
}

export const markSuspect = (repo: string): void => remove(stampFile(repo));

/** A failing disk changes no file's time, so its damage shows only when git comes to read it. */
export function unreadable(repo: string, what: string): PaasError {
  const lender = readIfPresent(join(repo, 'objects/info/alternates'))?.trim();
  markSuspect(lender ? dirname(lender) : repo);
  return new PaasError(
    `git cannot read ${what}`,
    'The repo may be damaged. The next git push to it repairs that.',
  );
}

/** What changed behind our back, or in a command that never ended. Our own refs change after each deploy. */
function suspects(repo: string): Item[] {
  // Not the stamp's ctime, which a chown or a copy of the whole repo renews.
  const checkedAt = lstatSync(stampFile(repo), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  return itemsUnder(repo, '').filter(({ path, stats }) => {
    const isContent = stats.isFile() ? /^(objects\/|refs\/|packed-refs$|shallow$)/ : /^objects\b/;
    if (isLeftover(path) || (stats.size === 0 && stats.isFile() && /^(objects|refs)\//.test(path)))
      return true;
    return isContent.test(path) && stats.ctimeMs > checkedAt && !path.startsWith(RELEASE_REFS);
  });
}

export const brokenEssentials = (repo: string): string[] =>
  Object.entries(ESSENTIALS).flatMap(([path, isWhole]) =>
    isWhole(readIfPresent(join(repo, path)) ?? '') ? [] : path,
  );

export const looksSound = (repo: string): boolean =>
  brokenEssentials(repo).length + suspects(repo).length === 0;

/** Paths within the repo. fsck would not do: it stops at some damage, and fails on harmless quirks of old commits. */
export async function brokenFiles(repo: string): Promise<string[]> {
  const broken = new Set<string>();
  const paths = suspects(repo).flatMap(({ path, stats }) =>
    stats.isFile() && !isLeftover(path) ? path.replace(PACK, '$1.pack') : [],
  );
  for (const path of new Set(paths)) if (!(await isWhole(repo, path))) broken.add(path);
  return [...broken];
}

async function isWhole(repo: string, path: string): Promise<boolean> {
  const file = join(repo, path);
  const id = LOOSE_OBJECT.exec(path)?.slice(1).join('');
  if (id) return hashesTo(file, id);
  if (PACK.test(path)) return (await tryExec(gitCommand(repo, 'verify-pack', file))).status === 0;
  if (path.startsWith('objects/'))
    return !/\.(rev|bitmap)$|commit-graph$/.test(path) || lstatSync(file).size > 0;
  const text = readIfPresent(file);
  const line = LINES[path];
  if (text === undefined) return true;
  return line
    ? linesOf(text).every((one) => line.test(one))
    : new RegExp(`^(${ID}|ref: \\S+)\n?$`).test(text);
}

async function hashesTo(file: string, id: string): Promise<boolean> {
  const hash = createHash(formatOfId(id));
  try {
    await pipeline(createReadStream(file), createInflate(), async (chunks) => {
      for await (const chunk of chunks) hash.update(chunk as Buffer);
    });
  } catch (error) {
    if (!errorCode(error)?.startsWith('Z_')) throw error;
  }
  return hash.digest('hex') === id;
}

/** Whether the repo has every object that these revisions lead to. */
export async function isConnected(repo: string, ...revisions: string[]): Promise<boolean> {
  const walk = ['-c', 'core.commitGraph=false', 'rev-list', '--objects', '--quiet', ...revisions, '--'];
  return (await tryExec(gitCommand(repo, ...walk))).status === 0;
}

/** The first fault, if there is one. It changes nothing. */
export async function findDamage(repo: string): Promise<string | undefined> {
  const file = brokenEssentials(repo)[0] ?? (await brokenFiles(repo))[0];
  if (file) return `${file} is empty or corrupt`;
  return (await isConnected(repo, '--all')) ? undefined : 'objects are missing';
}

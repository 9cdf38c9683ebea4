import { closeSync, existsSync, openSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { flushDisk } from '../../lib/system/disk.ts';
import { tryExec } from '../../lib/system/exec.ts';
import { ensureFolder, readIfPresent, remove, writeAtomic } from '../../lib/system/files.ts';
import {
  anyObjectId,
  brokenEssentials,
  brokenFiles,
  isConnected,
  leftovers,
  LINES,
  linesOf,
  looseRefs,
  markSound,
  markSuspect,
  PACK,
} from './damage.ts';
import { declareFormat, formatOfId } from './object-format.ts';
import { gitCommand, initRepo, parseRefs, RELEASE_REFS, setDefaultBranch } from './repo.ts';

const ANCESTORS_TRIED = 30;

export interface Healed {
  wasDamaged: boolean;
  /** The refs that named something lost, and what each names now. */
  moved: [ref: string, commit: string | undefined][];
}

/**
 * Takes out what is damaged, and sets back each ref that led to it. A client then sends it again, since it
 * sends whatever no ref leads to. `live` is where the deploy branch goes if nothing of it can be read.
 * No other git may be writing to the repo.
 */
export async function healRepo(repo: string, live?: { branch: string; commit: string }): Promise<Healed> {
  for (const path of leftovers(repo)) remove(join(repo, path));
  const essentials = brokenEssentials(repo);
  if (essentials.length > 0) await repairEssentials(repo, essentials, live?.branch);

  const moved: Healed['moved'] = [];
  const isWhole = (await brokenFiles(repo)).length === 0 && (await isConnected(repo, '--all'));
  if (!isWhole) {
    // The cause may lie in a file that seemed unchanged.
    markSuspect(repo);
    const broken = await brokenFiles(repo);
    for (const path of broken) await takeOut(repo, path);
    const lostRefs = broken.filter((path) => path.startsWith('refs/'));
    remove(join(repo, 'objects/info/commit-graph'));
    const refs = { ...Object.fromEntries(lostRefs.map((ref) => [ref, ''])), ...readRefs(repo) };
    for (const [ref, id] of Object.entries(refs)) {
      if (id && (await isConnected(repo, id))) continue;
      const fallback = ref === `refs/heads/${live?.branch}` ? live?.commit : undefined;
      const commit = ref.startsWith('refs/heads/') ? await newestWhole(repo, id, fallback) : undefined;
      rewriteRef(repo, ref, commit);
      if (!ref.startsWith(RELEASE_REFS)) moved.push([ref, commit]);
    }
  }
  const wasDamaged = !isWhole || essentials.length > 0;
  if (wasDamaged) await flushDisk(repo);
  markSound(repo);
  return { wasDamaged, moved };
}

async function repairEssentials(repo: string, broken: string[], branch: string | undefined): Promise<void> {
  for (const path of broken) remove(join(repo, path));
  await initRepo(repo);
  if (branch) setDefaultBranch(repo, branch);
  if (formatOfId(anyObjectId(repo) ?? '') === 'sha256') await declareFormat(repo, 'sha256');
}

/** What can still be read of the file is used, and the file is kept in `damaged/`. */
async function takeOut(repo: string, path: string): Promise<void> {
  const [file, line] = [join(repo, path), LINES[path]];
  if (line) {
    const good = linesOf(readIfPresent(file) ?? '').filter((text) => line.test(text));
    return writeAtomic(file, good.join(''));
  }
  const pack = PACK.exec(path)?.[1];
  for (const suffix of pack ? ['idx', 'rev', 'bitmap', 'keep'] : []) remove(join(repo, `${pack}.${suffix}`));
  if (!existsSync(file)) return;
  const kept = join(repo, 'damaged', path.replaceAll('/', '-').slice(-200));
  ensureFolder(join(repo, 'damaged'), 0o700);
  renameSync(file, kept);
  if (!pack) return;
  const readsBack = async (...command: string[]): Promise<boolean> => {
    const fd = openSync(kept, 'r');
    const reading = tryExec(gitCommand(repo, ...command), { stdio: [fd, 'ignore', 'ignore'] });
    return (await reading.finally(() => closeSync(fd))).status === 0;
  };
  if (await readsBack('index-pack', '--stdin')) remove(kept);
  else await readsBack('unpack-objects', '-q', '-r');
  for (const draft of leftovers(repo)) remove(join(repo, draft));
}

/** From the files, because git lists no ref once one names a missing object. */
function readRefs(repo: string): Record<string, string> {
  const packed = (readIfPresent(join(repo, 'packed-refs')) ?? '').replace(/^(\w+) (\S+)$/gm, '$2 $1');
  const loose = looseRefs(repo).map((ref) => `${ref} ${readIfPresent(join(repo, ref))?.trim()}\n`);
  return parseRefs(packed + loose.join(''));
}

function rewriteRef(repo: string, ref: string, commit: string | undefined): void {
  const packedRefs = join(repo, 'packed-refs');
  const entries = readIfPresent(packedRefs)?.match(/^[^^].*\n(\^.*\n)?/gm) ?? [];
  const others = entries.filter((entry) => !entry.includes(` ${ref}\n`));
  if (others.length < entries.length) writeAtomic(packedRefs, others.join(''));
  if (!commit) return remove(join(repo, ref));
  ensureFolder(join(repo, ref, '..'), 0o755);
  writeAtomic(join(repo, ref), `${commit}\n`);
}

async function newestWhole(
  repo: string,
  id: string,
  fallback: string | undefined,
): Promise<string | undefined> {
  const listing = ['rev-list', '--first-parent', `--max-count=${ANCESTORS_TRIED}`, id, '--'];
  const ancestors = id ? (await tryExec(gitCommand(repo, ...listing))).stdout.toString().split('\n') : [];
  for (const commit of [...ancestors, fallback])
    if (commit && (await isConnected(repo, commit))) return commit;
  return undefined;
}

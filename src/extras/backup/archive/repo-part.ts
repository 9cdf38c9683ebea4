import type { SpawnOptions } from 'node:child_process';
import { join } from 'node:path';
import { isConnected } from '../../../host/git/damage.ts';
import { formatOfId, formatOfRepo, setObjectFormat } from '../../../host/git/object-format.ts';
import { gitCommand, LIST_REFS, listRefs, parseRefs, PREVIEW_REFS } from '../../../host/git/repo.ts';
import { PaasError } from '../../../lib/errors.ts';
import { exec, feed } from '../../../lib/system/exec.ts';
import { readIfPresent, writeAtomic } from '../../../lib/system/files.ts';
import type { Manifest } from './manifest.ts';
import type { Part } from './write.ts';

/** A pack and a list of refs. A bundle could not hold a shallow repo, or a commit that no branch has. */
export async function packRepo(
  repo: string,
  commit: string | null,
  options?: SpawnOptions,
): Promise<Pick<Manifest, 'refs' | 'shallow'> & { part: Part }> {
  const listed = await exec(gitCommand(repo, ...LIST_REFS, 'refs/heads', 'refs/tags'), {
    cwd: '/',
    ...options,
  });
  const pairs = Object.entries(parseRefs(listed));
  const refs = Object.fromEntries(pairs.filter(([ref]) => !ref.startsWith(PREVIEW_REFS)));
  const shallow = readIfPresent(join(repo, 'shallow'))?.match(/^[0-9a-f]{40,64}$/gm) ?? [];
  const input = [...Object.values(refs), ...(commit ? [commit] : [])].map((id) => `${id}\n`).join('');
  const argv = gitCommand(repo, 'pack-objects', '--revs', '--stdout', '--delta-base-offset', '-q');
  return { refs, shallow, part: { name: 'repo.pack', argv, input, options } };
}

/** Adds the archive's objects to the repo, and moves no ref. */
export async function addObjects(
  repo: string,
  pack: AsyncIterable<Buffer>,
  manifest: Manifest,
  signal: AbortSignal,
): Promise<void> {
  const { refs, shallow, commit } = manifest;
  const tips = [...new Set([...Object.values(refs), ...(commit ? [commit] : [])])];
  if (!tips[0]) return;
  const format = formatOfId(tips[0]);
  if (formatOfRepo(repo) !== format && Object.keys(await listRefs(repo)).length > 0) {
    throw new PaasError(
      `the archive's repo uses ${format}, and the app's does not`,
      'Restore it under another name, or destroy the app first.',
    );
  }
  await setObjectFormat(repo, format);
  await feed(gitCommand(repo, 'index-pack', '--stdin'), pack, signal);
  // Where the repo has the history that the archive lacks, it stays in view.
  const file = join(repo, 'shallow');
  for (const id of shallow) {
    signal.throwIfAborted();
    if (!(await isConnected(repo, id))) writeAtomic(file, `${readIfPresent(file) ?? ''}${id}\n`);
  }
  if (commit && !(await isConnected(repo, commit))) throw new PaasError("the archive's repo lacks objects");
}

/** Other refs stay, unless one's name is in the way, as `a` is of `a/b`. */
export async function setRefs(repo: string, refs: Manifest['refs']): Promise<void> {
  const folders = (ref: string): string[] =>
    ref.split('/').map((_, depth, all) => all.slice(0, depth).join('/'));
  const needed = new Set(Object.keys(refs).flatMap(folders));
  const inTheWay = Object.keys(await listRefs(repo)).filter(
    (ref) => needed.has(ref) || folders(ref).some((folder) => Object.hasOwn(refs, folder)),
  );
  const updates = Object.entries(refs).map(([ref, id]) => `update ${ref}\0${id}\0\0`);
  for (const lines of [inTheWay.map((ref) => `delete ${ref}\0\0`), updates])
    if (lines.length > 0)
      await exec(gitCommand(repo, 'update-ref', '-z', '--stdin'), { input: lines.join('') });
}

/** Finds beforehand a ref that could not be set. */
export async function assertSettable(repo: string, refs: Manifest['refs']): Promise<void> {
  const input = Object.values(refs).map((id, index) => `update refs/trial/${index} ${id}\n`);
  const names = Object.keys(refs).map((ref) => `verify ${ref.replace('refs/', 'refs/trial-')}\n`);
  await exec(gitCommand(repo, 'update-ref', '--stdin'), {
    input: `start\n${input.join('')}${names.join('')}prepare\nabort\n`,
  });
}

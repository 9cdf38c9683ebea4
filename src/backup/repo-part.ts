import type { SpawnOptions } from 'node:child_process';
import { closeSync, existsSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { formatOfId, setObjectFormat } from '../git/object-format.ts';
import { gitCommand, LIST_REFS, parseRefs, PREVIEW_REFS } from '../git/repo.ts';
import { exec } from '../system/exec.ts';
import { readIfPresent, writeAtomic } from '../system/files.ts';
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
  const shallow = (readIfPresent(join(repo, 'shallow')) ?? '').split('\n').filter(Boolean);
  const input = [...Object.values(refs), ...(commit ? [commit] : [])].map((id) => `${id}\n`).join('');
  const argv = gitCommand(repo, 'pack-objects', '--revs', '--stdout', '--delta-base-offset', '-q');
  return { refs, shallow, part: { name: 'repo.pack', argv, input, options } };
}

export async function unpackRepo(
  repo: string,
  pack: string,
  { refs, shallow, commit }: Manifest,
): Promise<void> {
  const anyId = commit ?? Object.values(refs)[0];
  if (!existsSync(pack) || !anyId) return;
  await setObjectFormat(repo, formatOfId(anyId));
  if (shallow.length > 0) writeAtomic(join(repo, 'shallow'), `${shallow.join('\n')}\n`);
  const fd = openSync(pack, 'r');
  await exec(gitCommand(repo, 'index-pack', '--stdin'), { stdio: [fd, 'pipe', 'pipe'] }).finally(() =>
    closeSync(fd),
  );
  const input = Object.entries(refs)
    .map(([ref, id]) => `update ${ref}\0${id}\0\0`)
    .join('');
  await exec(gitCommand(repo, 'update-ref', '-z', '--stdin'), { input });
}

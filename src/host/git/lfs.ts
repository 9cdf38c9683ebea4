import { PaasError } from '../../lib/errors.ts';
import { tryExec } from '../../lib/system/exec.ts';
import { gitCommand } from './repo.ts';
import type { Tree } from './tree.ts';

export const LFS_HINT =
  "Commit the files themselves (git lfs migrate export --include='*'), or download them in the build.";

export async function assertNoLfsPointers(repo: string, commit: string, tree: Tree): Promise<void> {
  if (tree.entries((path) => path.endsWith('.gitattributes')).length === 0) return;
  const grep = async (...args: string[]): Promise<string[]> => {
    const { stdout } = await tryExec(gitCommand(repo, 'grep', '-l', '-z', ...args));
    return stdout
      .toString()
      .split('\0')
      .filter(Boolean)
      .map((hit) => hit.slice(commit.length + 1));
  };
  if ((await grep('filter=lfs', commit, '--', '*.gitattributes')).length === 0) return;
  const mentions = await grep('^version https://git-lfs\\.github\\.com/spec/', commit);
  const pointer = tree.entries((path) => mentions.includes(path)).find(({ size }) => size < 1024);
  if (pointer)
    throw new PaasError(`${pointer.path} is a Git LFS pointer, and paas has no LFS storage`, LFS_HINT);
}

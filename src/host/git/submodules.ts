import { PaasError } from '../../lib/errors.ts';
import { tryExec } from '../../lib/system/exec.ts';
import { gitCommand } from './repo.ts';
import type { Tree, TreeEntry } from './tree.ts';

const REMOTE_URL = /^((https?|git|ssh):\/\/|[\w.-]+@[\w.-]+:)/;

/** The commit's submodules, each known to have a URL that the server may fetch. */
export async function fetchableSubmodules(repo: string, commit: string, tree: Tree): Promise<TreeEntry[]> {
  const submodules = tree.entries().filter(({ kind }) => kind === 'submodule');
  if (submodules.length === 0) return [];
  const { stdout } = await tryExec(
    gitCommand(repo, 'config', '-z', '--blob', `${commit}:.gitmodules`, '--list'),
  );
  const settings = new Map(
    stdout
      .toString()
      .split('\0')
      .map((line) => line.split('\n') as [string, string]),
  );
  for (const { path } of submodules) {
    const key = [...settings].find(([name, value]) => name.endsWith('.path') && value === path)?.[0];
    const url = key && settings.get(key.replace(/path$/, 'url'));
    if (!url) {
      throw new PaasError(
        `${path} is a nested git repository that .gitmodules does not list, so its files were not pushed`,
        `Add it with git submodule add, or delete ${path}/.git, run git rm --cached ${path} and add its files.`,
      );
    }
    if (!REMOTE_URL.test(url)) {
      throw new PaasError(
        `the submodule ${path} has the URL ${url}, which would be a path on the server`,
        'Give it a full https:// URL in .gitmodules.',
      );
    }
  }
  return submodules;
}

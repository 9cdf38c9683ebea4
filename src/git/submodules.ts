import { PaasError } from '../errors.ts';
import { tryExec } from '../system/exec.ts';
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

/** Run as the app in its checkout, with pairs of commit and path as arguments. */
export const FETCH_SUBMODULES = `
set -e
export GIT_ALLOW_PROTOCOL=https:http:git:ssh GIT_TERMINAL_PROMPT=0
# Only the app's own key is offered, never that of the user who runs the server.
export GIT_SSH_COMMAND='ssh -F /dev/null -o BatchMode=yes -o IdentitiesOnly=yes -o StrictHostKeyChecking=accept-new -o UserKnownHostsFile="$HOME/.known_hosts" -i "$HOME/.ssh/id_ed25519"'
git -c init.defaultBranch=main init -q --object-format=$([ \${#1} = 64 ] && echo sha256 || echo sha1)
while [ $# -gt 0 ]; do git update-index --add --cacheinfo 160000 "$1" "$2"; shift 2; done
git submodule update --init --recursive
find . -name .git -prune -exec rm -rf {} +`;

import { join } from 'node:path';
import { formatOfId } from '../../host/git/object-format.ts';
import { gitCommand } from '../../host/git/repo.ts';
import { exec } from '../../lib/system/exec.ts';
import { buildFolder, CHECKOUT } from '../../state/paths.ts';
import { appScript, shellCall, wipeAsApp } from '../as-app/app-user.ts';
import type { Change } from '../change/change.ts';
import { CHECKOUT_STAMP, feedToApp } from './checkout.ts';
import script from './work-tree.sh?raw';

/** The folder that a commit is built in. */
export class WorkTree {
  private readonly buildFolder: string;
  private hasGit = false;

  constructor(
    private readonly change: Change,
    private readonly commit: string,
    private readonly branch: string,
    build: number,
  ) {
    this.buildFolder = buildFolder(change.app.paths, build);
  }

  /** Call before any of the app's code runs. It makes a clone of depth 1, which a push that runs none is spared. */
  async lendGit(): Promise<void> {
    if (this.hasGit) return;
    this.hasGit = true;
    const { commit, change } = this;
    const git = (...args: string[]): string[] => gitCommand(change.app.paths.repo, ...args);
    const format = '--format=%(refname) %(objectname)';
    const tags =
      (await exec(git('for-each-ref', format, '--points-at', commit, 'refs/tags'))).match(/\S+/g) ?? [];
    const wanted = [`--shallow ${commit}`, commit, ...tags.filter((_, index) => index % 2 === 1)];
    const folder = join(this.buildFolder, CHECKOUT);
    await feedToApp(change, {
      argv: git('pack-objects', '--revs', '--stdout', '--window=0', '--compression=0', '-q'),
      input: `${wanted.join('\n')}\n`,
      receiver: shellCall(script, 'make_repo', folder, formatOfId(commit), commit, this.branch, ...tags),
    });
  }

  /** Before anything is served from the folder. */
  async removeGit(): Promise<void> {
    if (this.hasGit) await wipeAsApp(this.change.app, join(this.buildFolder, CHECKOUT, '.git'));
  }

  /** How `folder` differs from the commit, in paths relative to it. */
  async changes(folder: string): Promise<{ written: string[]; deleted: string[] }> {
    const stamp = join(this.buildFolder, CHECKOUT_STAMP);
    const listed = this.hasGit
      ? (await appScript(this.change.app, script, 'list_changes', folder, stamp)).split('\0')
      : [];
    const marked = (mark: string): string[] =>
      listed.flatMap((line) => (line.startsWith(mark) ? line.slice(mark.length) : []));
    return { written: marked('+'), deleted: marked('R ') };
  }
}

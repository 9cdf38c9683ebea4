import { join } from 'node:path';
import type { SimpleGit } from 'simple-git';
import { PREVIEW_SEPARATOR } from '../state/names.ts';
import { readIfPresent, writeAtomic } from '../system/files.ts';

export const NO_COMMIT = /^0+$/;
/** Ours alone, and hidden from clients. */
export const RELEASE_REFS = 'refs/releases';
export const PREVIEW_REFS = 'refs/heads/preview/';

/** The branch of the parent's repo that a preview comes from. */
export function previewBranch(name: string): string {
  return `preview/${name.slice(name.indexOf(PREVIEW_SEPARATOR) + PREVIEW_SEPARATOR.length)}`;
}

/** Our own settings hold, whatever the account's or the host's git config says. */
export function gitCommand(repo: string, ...args: string[]): string[] {
  const settings = [
    // Big repos are streamed in small windows, so that memory stays flat.
    'core.bigFileThreshold=8m',
    'core.packedGitWindowSize=8m',
    'core.packedGitLimit=32m',
    'core.deltaBaseCacheLimit=24m',
    'pack.threads=1',
    'pack.windowMemory=24m',
    `transfer.hideRefs=${RELEASE_REFS}`,
    'core.autocrlf=false',
    'tar.umask=022',
  ];
  return ['git', `--git-dir=${repo}`, ...settings.flatMap((setting) => ['-c', setting]), ...args];
}

/** For everything off the path of a routine push, which cannot spare the time to load it. */
async function openRepo(repo: string): Promise<SimpleGit> {
  const { simpleGit } = await import('simple-git');
  return simpleGit({ baseDir: repo, trimmed: true });
}

export async function initRepo(repo: string): Promise<void> {
  await (await openRepo(repo)).init(true, ['--initial-branch=main']);
  // A checkout comes from `git archive`, which would otherwise drop and rewrite files.
  writeAtomic(join(repo, 'info/attributes'), '* -export-ignore -export-subst -filter\n');
}

export async function commitOf(repo: string, ref: string): Promise<string | undefined> {
  const listed = await (await openRepo(repo)).raw(['for-each-ref', '--format=%(refname) %(objectname)', ref]);
  return listed
    .split('\n')
    .find((line) => line.startsWith(`${ref} `))
    ?.split(' ')[1];
}

export async function setRef(repo: string, ref: string, commit: string): Promise<void> {
  await (
    await openRepo(repo)
  ).raw(NO_COMMIT.test(commit) ? ['update-ref', '-d', ref] : ['update-ref', ref, commit]);
}

/** Makes it the branch that a clone checks out. */
export async function setDefaultBranch(repo: string, branch: string): Promise<void> {
  if (readIfPresent(join(repo, 'HEAD'))?.trim() === `ref: refs/heads/${branch}`) return;
  await (await openRepo(repo)).raw(['symbolic-ref', 'HEAD', `refs/heads/${branch}`]);
}

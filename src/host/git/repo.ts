import { join } from 'node:path';
import { flushDisk } from '../../lib/system/disk.ts';
import { exec } from '../../lib/system/exec.ts';
import { ensureFolder, readIfPresent, writeAtomic } from '../../lib/system/files.ts';
import { PREVIEW_SEPARATOR } from '../../state/names.ts';

export const NO_COMMIT = /^0+$/;
/** Ours alone, and hidden from clients. */
export const RELEASE_REFS = 'refs/releases';
export const HEADS = 'refs/heads/';
export const PREVIEW_REFS = 'refs/heads/preview/';
/** A checkout comes from `git archive`, which would otherwise drop and rewrite files. */
export const ATTRIBUTES = '* -export-ignore -export-subst -filter\n';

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
    // By default git syncs only packs, and a power cut leaves empty objects and refs.
    'core.fsync=all',
    `transfer.hideRefs=${RELEASE_REFS}`,
    // An earlier paas stored them. Each would swap an object of somebody else's commit.
    'uploadpack.hideRefs=refs/replace',
    'core.autocrlf=false',
    'tar.umask=022',
  ];
  return [
    'git',
    '--no-replace-objects',
    `--git-dir=${repo}`,
    ...settings.flatMap((setting) => ['-c', setting]),
    ...args,
  ];
}

/** Also gives an existing repo whatever it lacks. */
export async function initRepo(repo: string): Promise<void> {
  await exec(gitCommand(repo, 'init', '--quiet', '--bare', '--initial-branch=main'));
  writeAtomic(join(repo, 'info/attributes'), ATTRIBUTES);
  await flushDisk(repo);
}

/** Objects by the full name of their ref. */
export async function listRefs(repo: string, ...prefixes: string[]): Promise<Record<string, string>> {
  return parseRefs(await exec(gitCommand(repo, ...LIST_REFS, ...prefixes)));
}

export const LIST_REFS = ['for-each-ref', '--format=%(refname) %(objectname)'];

export const parseRefs = (listed: string): Record<string, string> =>
  Object.fromEntries(Array.from(listed.matchAll(/^(\S+) (\S+)$/gm), ([, ref = '', id = '']) => [ref, id]));

export async function commitOf(repo: string, ref: string): Promise<string | undefined> {
  return (await listRefs(repo, ref))[ref];
}

export async function setRef(repo: string, ref: string, commit: string): Promise<void> {
  await exec(gitCommand(repo, 'update-ref', ...(NO_COMMIT.test(commit) ? ['-d', ref] : [ref, commit])));
}

/** Makes it the branch that a clone checks out. git would not sync the file. */
export function setDefaultBranch(repo: string, branch: string): void {
  const head = `ref: refs/heads/${branch}\n`;
  if (readIfPresent(join(repo, 'HEAD')) !== head) writeAtomic(join(repo, 'HEAD'), head);
}

/** Lets a repo read the objects of another. */
export function borrowObjects(repo: string, lender: string): void {
  ensureFolder(join(repo, 'objects/info'), 0o700);
  writeAtomic(join(repo, 'objects/info/alternates'), `${lender}/objects\n`);
}

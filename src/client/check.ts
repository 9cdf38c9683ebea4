import { chooseHowToBuild } from '../deploy/build/source/how-to-build.ts';
import { missingFolder, uncommittedFolders } from '../deploy/build/static-folders.ts';
import { assertFeasible } from '../deploy/plan/formation.ts';
import { defaultCount } from '../deploy/plan/scale.ts';
import { placeStaticPaths } from '../deploy/plan/static-folders.ts';
import { assertNoLfsPointers } from '../host/git/lfs.ts';
import { fetchableSubmodules } from '../host/git/submodules.ts';
import { Tree } from '../host/git/tree.ts';
import { PaasError } from '../lib/errors.ts';
import type { Warn } from '../lib/text/user-file.ts';
import { assertIncludesAllowed } from '../nginx/include/resolve.ts';
import { type AppSource, leavesWebToRuntime } from '../runtimes/runtime.ts';
import type { Release } from '../state/releases.ts';
import type { Checkout } from './checkout.ts';
import { treeOnDisk } from './disk-tree.ts';
import { askGit } from './git.ts';
import type { Say } from '../deploy/interfaces/build-method.ts';

/** Refuses, by the same rules, whatever a push would refuse on any server. Returns the files that describe its containers. */
export async function assertPushable(
  folder: string,
  checkout: Checkout,
  { includes, trusted }: { includes: Release['includes']; trusted: boolean },
  say: Say,
): Promise<string[]> {
  const { procfile, settings, environment } = checkout;
  const tree = (await treeOnDisk(folder)).within(checkout.tree.folder);
  await assertFilesArrive(checkout, tree, say.warn);
  await assertCommitComplete(folder);

  const source = { tree, procfile, settings };
  const { runtimes, chosen, offer } = await chooseHowToBuild(source, undefined);
  if (offer) say.note(offer.advice);
  const checked = await chosen?.check(source, checkout, say);
  const app = { paths: { data: environment.DATA_ROOT ?? '' } };
  placeStaticPaths(app, { appDir: tree.folder, staticPaths: procfile.staticPaths }, settings);
  assertIncludesAllowed(app, { appDir: tree.folder, includes }, trusted);
  if (!chosen) assertFeasible(firstScale(source), settings);

  const mayMakeFolders =
    runtimes.length > 0 ||
    procfile.processes.some(({ name }) => ['preflight', 'release'].includes(name)) ||
    tree.entries().some(({ kind }) => kind !== 'file');
  const [missing] = mayMakeFolders ? [] : uncommittedFolders(tree, procfile.staticPaths);
  if (missing) throw missingFolder(tree, missing);
  return checked ?? [];
}

/** A file can be on disk, and yet be ignored by git or be a link to one that is. */
async function assertFilesArrive(
  { tree: onDisk, settings }: Checkout,
  tree: Tree,
  warn: Warn,
): Promise<void> {
  for (const name of ['Procfile', 'ENV', settings.NGINX_INCLUDE_FILE, settings.PAAS_NGINX_LOCATION_FILE]) {
    if (!name || (await tree.bytes(name)) || !(await onDisk.bytes(name))) continue;
    const problem = `git ignores ${tree.fullPath(name)}, so a push would not have it`;
    // ENV is often kept back on purpose, with its values in config.
    if (name !== 'ENV') throw new PaasError(problem, 'Take it out of .gitignore, and commit it.');
    warn(`${problem}.`);
  }
}

async function assertCommitComplete(folder: string): Promise<void> {
  const [repo, commit] = (await askGit(folder, 'rev-parse', '--absolute-git-dir', 'HEAD'))?.split('\n') ?? [];
  // In a subfolder, the repo may be one that is never pushed here.
  if (!repo || !commit || (await askGit(folder, 'rev-parse', '--show-prefix'))?.trim()) return;
  const tree = await Tree.read(repo, commit);
  await assertNoLfsPointers(repo, commit, tree);
  await fetchableSubmodules(repo, commit, tree);
}

function firstScale({ procfile, settings }: AppSource): Record<string, number> {
  const names = procfile.processes.flatMap(({ name, kind }) =>
    kind === 'web' || kind === 'worker' ? name : [],
  );
  const web = procfile.appServer || leavesWebToRuntime(procfile) ? ['web'] : [];
  return Object.fromEntries([...web, ...names].map((name) => [name, defaultCount(name, settings)]));
}

import { shownBuildCommand } from '../deploy/build/source/app-files.ts';
import { chooseHowToBuild } from '../deploy/build/source/how-to-build.ts';
import { readIncludes } from '../deploy/build/source/nginx-inputs.ts';
import { planPush, type PushPlan } from '../deploy/build/source/push-plan.ts';
import { missingFolder, uncommittedFolders } from '../deploy/build/static-folders.ts';
import type { DiffInputs } from '../deploy/flows/live-plan.ts';
import type { Say } from '../deploy/interfaces/build-method.ts';
import { assertFeasible } from '../deploy/plan/formation.ts';
import { placeStaticPaths } from '../deploy/plan/static-folders.ts';
import { assertNoLfsPointers } from '../host/git/lfs.ts';
import { fetchableSubmodules } from '../host/git/submodules.ts';
import { Tree } from '../host/git/tree.ts';
import { PaasError } from '../lib/errors.ts';
import type { Warn } from '../lib/text/user-file.ts';
import { assertIncludesAllowed } from '../nginx/include/resolve.ts';
import type { Release } from '../state/releases.ts';
import { type Checkout, readCheckout } from './checkout.ts';
import { treeOnDisk } from './disk-tree.ts';
import { askGit } from './git.ts';

const ANY_APP = { name: 'APP', host: { domain: 'DOMAIN', nginx: { httpPort: 80, httpsPort: 443 } } };

export interface Checked {
  checkout: Checkout;
  includes: Release['includes'];
  plan: PushPlan;
}

/** Refuses, by the same rules, whatever a push would refuse on any server. Without `inputs`, the app is a new one. */
export async function checkFolder(
  folder: string,
  { trusted, inputs }: { trusted: boolean; inputs?: DiffInputs },
  say: Say,
): Promise<Checked> {
  const provided = { PATH: '/usr/bin', HOME: '/home', ...(inputs && { APP: inputs.app.name }) };
  const checkout = await readCheckout(folder, provided, inputs?.config ?? {}, say.warn, inputs?.app);
  const { procfile, settings, environment, variables } = checkout;
  if (checkout.tree.names().length === 0)
    throw new PaasError(`${checkout.tree.path} has no files`, "Run this in the app's folder.");
  const includes = await readIncludes(checkout.tree, settings, environment, say.warn);
  const tree = (await treeOnDisk(folder)).within(checkout.tree.folder);
  await assertFilesArrive(checkout, tree, say.warn);
  await assertCommitComplete(folder);

  const read = {
    tree,
    procfile,
    settings,
    isOldApp: inputs?.isOldApp,
    buildCommand: shownBuildCommand(checkout, inputs?.config ?? {}),
  };
  const source = { ...read, ...(await chooseHowToBuild(read, inputs ?? {})) };
  const around = { app: ANY_APP, addons: [], scale: {}, ...inputs, variables, environment };
  const plan = await planPush(source, around, say);
  const app = { paths: { data: environment.DATA_ROOT ?? '' } };
  placeStaticPaths(app, { appDir: tree.folder, staticPaths: procfile.staticPaths }, settings);
  assertIncludesAllowed(app, { appDir: tree.folder, includes }, trusted);
  const scale = plan.processes.flatMap(({ name, count }) => (count === null ? [] : [[name, count] as const]));
  if (!source.chosen) assertFeasible(Object.fromEntries(scale), settings);

  const mayMakeFolders =
    source.runtimes.length > 0 ||
    plan.build.length > 0 ||
    procfile.processes.some(({ name }) => name === 'release') ||
    tree.entries().some(({ kind }) => kind !== 'file');
  const [missing] = mayMakeFolders ? [] : uncommittedFolders(tree, procfile.staticPaths);
  if (missing) throw missingFolder(tree, missing);
  return { checkout, includes, plan };
}

/** It says "No errors" only of files that it has read to their end, and that a push takes as they are. */
export function verdictOn({ checkout, plan }: Checked): string {
  if (plan.needs.length > 0) return `A push fails unless the app's config has ${plan.needs.join(', ')}.`;
  if (plan.unchecked.length > 0) return 'The rest is checked at the push.';
  const own = ['Procfile', 'ENV'].filter(
    (name) => checkout.tree.names().includes(name) || (name === 'ENV' && checkout.envFile.length > 0),
  );
  const files = [...(plan.containers?.files ?? []), ...own];
  return files.length > 0
    ? `No errors in ${files.join(' and ')}.`
    : 'No errors. There is no Procfile or ENV.';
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

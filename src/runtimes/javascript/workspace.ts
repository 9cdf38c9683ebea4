import { posix } from 'node:path';
import type { Tree } from '../../host/git/tree.ts';
import { FileError } from '../../lib/errors.ts';
import {
  allDependencies,
  isOwnManifest,
  type PackageJson,
  readPackageJson,
  tryPackageJson,
} from './package-json.ts';

export const PNPM_WORKSPACE = 'pnpm-workspace.yaml';
export const BUN_LOCKS = ['bun.lock', 'bun.lockb'];
export const NODE_LOCKS = ['package-lock.json', 'npm-shrinkwrap.json', 'pnpm-lock.yaml', 'yarn.lock'];

export interface Package {
  tree: Tree;
  manifest: PackageJson;
}

/** The app, and the package that installs for it: the top of its workspace, or else the app itself. */
export interface Project {
  app: Package;
  top: Package;
}

export async function readProject(tree: Tree): Promise<Project> {
  const app = { tree, manifest: await readPackageJson(tree) };
  const standsAlone = [...NODE_LOCKS, ...BUN_LOCKS, PNPM_WORKSPACE].some((file) => tree.has(file));
  for (let folder = tree.folder; folder && !standsAlone;) {
    folder = folder.replace(/\/?[^/]+$/, '');
    const above = tree.within(folder);
    const isMember = await memberTest(above);
    if (isMember?.(posix.relative(`/${folder}`, `/${tree.folder}`)))
      return { app, top: { tree: above, manifest: await readPackageJson(above) } };
  }
  return { app, top: app };
}

export async function readPnpmWorkspace(tree: Tree): Promise<Record<string, unknown>> {
  const text = await tree.text(PNPM_WORKSPACE);
  if (!text) return {};
  const { parseDocument } = await import('yaml');
  const document = parseDocument(text);
  const [error] = document.errors;
  if (!error) return { ...(document.toJS() as object) };
  const line = error.linePos?.[0].line ?? 1;
  throw new FileError(tree.fullPath(PNPM_WORKSPACE), line, 'this is not valid YAML', 'Correct it.');
}

/** Says whether a folder, relative to `tree`, belongs to the workspace there. Undefined if there is none. */
export async function memberTest(tree: Tree): Promise<((folder: string) => boolean) | undefined> {
  const { packages = tryPackageJson(await tree.text('package.json'))?.workspaces } =
    await readPnpmWorkspace(tree);
  if (!Array.isArray(packages)) return undefined;
  const { default: picomatch } = await import('picomatch');
  const patterns = packages.map((pattern) => String(pattern).replace(/^(!?)\.\/|\/$/g, '$1')).filter(Boolean);
  const ignore = patterns.flatMap((pattern) => /^!(.+)/.exec(pattern)?.[1] ?? []);
  return picomatch(
    patterns.filter((pattern) => !pattern.startsWith('!')),
    { ignore },
  );
}

/** The packages of the workspace that the app needs, each after those that it needs itself. */
export async function neededMembers({ app, top }: Project): Promise<Package[]> {
  const isMember = await memberTest(top.tree);
  const texts = await top.tree.texts(
    (path) => isOwnManifest(path) && Boolean(isMember?.(posix.dirname(path))),
  );
  const unvisited = new Map<string | undefined, Package>();
  for (const [path, text] of texts) {
    const manifest = tryPackageJson(text);
    const tree = top.tree.within(top.tree.fullPath(posix.dirname(path)));
    if (manifest && tree.folder !== app.tree.folder) unvisited.set(manifest.name, { tree, manifest });
  }
  const neededBy = ({ manifest }: Package): Package[] =>
    Object.keys(allDependencies(manifest)).flatMap((name) => {
      const member = unvisited.get(name);
      unvisited.delete(name);
      return member ? [...neededBy(member), member] : [];
    });
  return neededBy(app);
}

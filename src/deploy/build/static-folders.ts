import type { Tree } from '../../host/git/tree.ts';
import { PaasError } from '../../lib/errors.ts';
import { isWithin } from '../../lib/text/paths.ts';
import { didYouMean } from '../../lib/text/suggest.ts';
import { workingFolder } from '../../state/paths.ts';
import type { Build } from '../../state/releases.ts';
import { appScript } from '../as-app/app-user.ts';
import type { Change } from '../change/change.ts';
import type { Source } from './source/source.ts';
import workTree from './work-tree.sh?raw';

/** For after the build and `release`, either of which may make a folder that git does not have. */
export async function checkStaticFolders(
  { app, report }: Change,
  { tree, settings }: Source,
  build: Build,
): Promise<void> {
  const served = [...build.staticPaths, ...(settings.NGINX_STATIC_PATHS ?? [])].map(({ folder }) => folder);
  if (served.length === 0) return;
  const link = tree
    .entries((path) => served.some((folder) => isWithin(folder, path)))
    .find(({ kind }) => kind === 'link');
  if (link)
    report.warn(`${link.path} is a symbolic link, which nginx will not follow. Map its target instead.`);

  const made = uncommittedFolders(tree, build.staticPaths);
  if (made.length === 0) return;
  const listed = await appScript(app, workTree, 'list_missing', workingFolder(app.paths, build), ...made);
  const [missing] = listed.split('\n');
  if (missing) throw missingFolder(tree, missing);
}

export function uncommittedFolders(tree: Tree, staticPaths: Build['staticPaths']): string[] {
  return staticPaths
    .map(({ folder }) => folder)
    .filter((folder) => tree.entries((path) => isWithin(folder, path)).length === 0);
}

export function missingFolder(tree: Tree, folder: string): PaasError {
  return new PaasError(
    `static: names ${folder}, which is not there after the build`,
    `${didYouMean(folder, tree.names())}Commit it, or have the build make it.`,
  );
}

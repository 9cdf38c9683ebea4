import { posix } from 'node:path';
import type { Builder } from '../runtime.ts';
import { withToolCaches } from '../tool-caches.ts';
import { isOwnManifest } from './package-json.ts';
import { BUN_LOCKS, memberTest, NODE_LOCKS } from './workspace.ts';

const FOLDERS = [
  '.next/cache',
  '.angular/cache',
  'node_modules/.cache',
  'node_modules/.vite',
  'node_modules/.astro/assets',
];

/** Babel's and webpack's caches miss a change to some of these, such as .browserslistrc. */
const TOOL_CONFIG =
  /(^|\/)(\.[^/]+|[^/]+\.config\.\w+|package\.json|[jt]sconfig[^/]*\.json|browserslist|patches\/.+)$/;

/** Runs the build scripts with the caches that bundlers and compilers keep in each package. */
export async function withBuildCaches(
  atTop: Builder,
  nodeVersion: string,
  runScripts: () => Promise<void>,
): Promise<void> {
  const isMember = await memberTest(atTop.tree);
  const members = atTop.tree
    .entries(isOwnManifest)
    .map(({ path }) => posix.dirname(path))
    .filter((folder) => isMember?.(folder));
  const packages = new Set(['.', ...members]);
  const isInput = (path: string): boolean =>
    TOOL_CONFIG.test(path) || [...NODE_LOCKS, ...BUN_LOCKS].includes(path);
  const folders = [...packages].flatMap((one) => FOLDERS.map((folder) => posix.join(one, folder)));
  return withToolCaches(
    atTop,
    { runtime: 'node', folders, inputs: [nodeVersion, atTop.tree.fingerprint(isInput)] },
    runScripts,
  );
}

import { cpSync, existsSync, lstatSync, realpathSync, renameSync, statSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { INSTALL_FOLDER } from '../../host/supervisor/systemd/names.ts';
import { PaasError } from '../../lib/errors.ts';
import { flushDisk } from '../../lib/system/disk.ts';
import { exec, findExecutable, SYSTEM_PATH } from '../../lib/system/exec.ts';
import { ensureFolder, remove } from '../../lib/system/files.ts';
import { compareVersions } from '../../lib/text/version.ts';

export const OLDEST_NODE = '20.19';

export function assertRecentNode(): void {
  if (compareVersions(process.versions.node, OLDEST_NODE) >= 0) return;
  throw new PaasError(
    `paas needs Node ${OLDEST_NODE} or later, and ${process.execPath} is ${process.versions.node}`,
    'Install a newer one, or run paas setup root@HOST on your own machine, which brings one.',
  );
}

/** The Node that paas runs on, and the PATH on which apps find it. */
export async function provideNode(): Promise<{ node: string; path: string }> {
  const real = withCurrentSnap(realpathSync(process.execPath));
  const isShared = !/^\/(root|home|tmp|var\/tmp)\//.test(real) && isSharedAndRootOwned(realpathSync(real));
  const node = (isShared && lastingPath(real)) || (await copyNode(real));
  // A shared Node's own folder may hold tools that were installed with it.
  const folders = [dirname(node), ...(isShared ? [dirname(real)] : [])];
  const extra = new Set(folders.filter((folder) => !SYSTEM_PATH.split(':').includes(folder)));
  return { node, path: [...extra, SYSTEM_PATH].join(':') };
}

/** snapd deletes a revision's folder two updates later. */
const withCurrentSnap = (path: string): string =>
  path.replace(/^((?:\/var\/lib\/snapd)?\/snap\/[^/]+)\/x?\d+\//, '$1/current/');

/** A path that gets Node's updates, if there is one. A folder named after a version goes with that version. */
function lastingPath(node: string): string | undefined {
  if (!/\d+\.\d+/.test(node)) return node;
  const link = findExecutable('node');
  return link && realpathSync(link) === node && isSharedAndRootOwned(dirname(link)) ? link : undefined;
}

async function copyNode(node: string): Promise<string> {
  const folder = join(INSTALL_FOLDER, 'node');
  const draft = `${folder}.new`;
  remove(draft);
  cpSync(node, join(draft, 'bin/node'));
  const npm = join(node, '../../lib/node_modules/npm');
  if (existsSync(npm)) {
    cpSync(realpathSync(npm), join(draft, 'lib/node_modules/npm'), {
      recursive: true,
      verbatimSymlinks: true,
    });
    for (const tool of ['npm', 'npx'])
      symlinkSync(`../lib/node_modules/npm/bin/${tool}-cli.js`, join(draft, 'bin', tool));
  }
  await exec(['chmod', '-R', 'u=rwX,go=rX', draft]);
  await flushDisk(draft);
  // One at a time, so that there is always a Node to run.
  for (const part of ['lib/node_modules/npm', 'bin/npm', 'bin/npx', 'bin/node']) {
    if (!lstatSync(join(draft, part), { throwIfNoEntry: false })) continue;
    ensureFolder(dirname(join(folder, part)), 0o755);
    if (part.startsWith('lib')) remove(join(folder, part));
    renameSync(join(draft, part), join(folder, part));
  }
  remove(draft);
  return join(folder, 'bin/node');
}

function isSharedAndRootOwned(path: string): boolean {
  const { uid, mode } = statSync(path);
  return uid === 0 && (mode & 0o003) === 0o001 && (path === '/' || isSharedAndRootOwned(dirname(path)));
}

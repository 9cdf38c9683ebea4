import {
  cpSync,
  existsSync,
  lstatSync,
  readFileSync,
  realpathSync,
  renameSync,
  statSync,
  symlinkSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import jobStarter from '../../systemd/job.sh?raw';
import launcher from '../../systemd/launch.sh?raw';
import { INSTALL_FOLDER, JOB_STARTER, LAUNCHER } from '../supervisor/systemd/names.ts';
import { codeCacheFile, compileBundle } from '../system/code-cache.ts';
import { flushDisk } from '../system/disk.ts';
import { exec } from '../system/exec.ts';
import { ensureFolder, listFolder, remove, removeForGood, writeAtomic } from '../system/files.ts';

export const ownScript = (): string => realpathSync(process.argv[1] ?? '');

/** Copies paas to where only root can change it and everyone can run it. Returns Node and the script. */
export async function installProgram(): Promise<[node: string, script: string]> {
  ensureFolder(INSTALL_FOLDER, 0o755);
  writeAtomic(JOB_STARTER, jobStarter, { mode: 0o755 });
  // Before the program, since V8 would take the old program's cache for a new one of the same length.
  for (const name of listFolder(INSTALL_FOLDER))
    if (name.endsWith('.cache')) removeForGood(join(INSTALL_FOLDER, name));
  const built = dirname(ownScript());
  for (const name of listFolder(built).filter((file) => file.endsWith('.cjs'))) {
    writeAtomic(join(INSTALL_FOLDER, name), readFileSync(join(built, name)), { mode: 0o755 });
  }
  await saveCodeCache();
  writeAtomic(LAUNCHER, launcher, { mode: 0o644 });
  return [await sharedNode(), join(INSTALL_FOLDER, 'paas.cjs')];
}

/** A system-wide Node is used in place, where it gets its updates. One in a home folder is copied. */
async function sharedNode(): Promise<string> {
  const node = realpathSync(process.execPath);
  if (!/^\/(root|home|tmp|var\/tmp)\//.test(node) && isSharedAndRootOwned(node)) return node;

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

async function saveCodeCache(): Promise<void> {
  const { setFlagsFromString } = await import('node:v8');
  // Otherwise V8 compiles a function, and so saves it, only once it has been called.
  setFlagsFromString('--no-lazy');
  const script = compileBundle(INSTALL_FOLDER);
  setFlagsFromString('--lazy');
  writeAtomic(codeCacheFile(INSTALL_FOLDER), script.createCachedData(), { mode: 0o644 });
}

import { mkdirSync, readFileSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import jobStarter from '../../../systemd/job.sh?raw';
import launcher from '../../../systemd/launch.sh?raw';
import firewallLoader from '../../../systemd/load-firewall.sh?raw';
import commandScript from '../../../systemd/paas-command.sh.mustache?raw';
import {
  FIREWALL_LOADER,
  INSTALL_FOLDER,
  JOB_STARTER,
  LAUNCHER,
} from '../../host/supervisor/systemd/names.ts';
import { codeCacheFile, compileBundle } from '../../lib/system/code-cache.ts';
import { findExecutable } from '../../lib/system/exec.ts';
import {
  ensureFolder,
  listFolder,
  readIfPresent,
  remove,
  removeForGood,
  writeAtomic,
} from '../../lib/system/files.ts';
import { shellJoin } from '../../lib/text/shell.ts';
import { render } from '../../lib/text/template.ts';
import type { Host } from '../../state/host.ts';

export const ownScript = (): string => realpathSync(process.argv[1] ?? '');

/** Copies paas to where only root can change it and everyone can run it. Returns the script. */
export async function installProgram(): Promise<string> {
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
  writeAtomic(FIREWALL_LOADER, firewallLoader, { mode: 0o644 });
  writeAtomic(LAUNCHER, launcher, { mode: 0o644 });
  return join(INSTALL_FOLDER, 'paas.cjs');
}

export const COMMAND_FILE = '/usr/local/sbin/paas';

/** Root's `paas`, which so many hints name. */
export function installCommand({ command }: Host): void {
  if ((findExecutable('paas') ?? COMMAND_FILE) !== COMMAND_FILE) return;
  mkdirSync(dirname(COMMAND_FILE), { recursive: true });
  writeAtomic(COMMAND_FILE, render(commandScript, { paas: shellJoin(command) }), { mode: 0o755 });
}

export function removeCommand(): void {
  if (readIfPresent(COMMAND_FILE)?.includes('# Written by paas setup')) remove(COMMAND_FILE);
}

async function saveCodeCache(): Promise<void> {
  const { setFlagsFromString } = await import('node:v8');
  // Otherwise V8 compiles a function, and so saves it, only once it has been called.
  setFlagsFromString('--no-lazy');
  const script = compileBundle(INSTALL_FOLDER);
  setFlagsFromString('--lazy');
  writeAtomic(codeCacheFile(INSTALL_FOLDER), script.createCachedData(), { mode: 0o644 });
}

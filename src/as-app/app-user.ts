import { existsSync } from 'node:fs';
import { ask } from '../spool/ask.ts';
import type { App } from '../state/app.ts';
import { supervisorOf } from '../supervisor/index.ts';
import type { JobKind } from '../supervisor/supervisor.ts';
import { exec, SYSTEM_PATH } from '../system/exec.ts';

const CLEAN_ENVIRONMENT = ['/usr/bin/env', '-i', `PATH=${SYSTEM_PATH}`];

/** The app's user and folders. The launch folder is on /run, so this is also needed once after a boot. */
export async function ensureProvisioned(app: App): Promise<void> {
  if (!existsSync(app.paths.launch)) await ask(app, { do: 'provision' });
}

/** A command line that runs `argv` as the app's user, with nothing of our environment. */
export function asApp(app: App, argv: string[]): string[] {
  return supervisorOf(app.host).asApp(app, [...CLEAN_ENVIRONMENT, ...argv]);
}

/** The same for the app's own code. */
export function asJob(app: App, kind: JobKind, argv: string[]): string[] {
  return supervisorOf(app.host).asJob(app, kind, [...CLEAN_ENVIRONMENT, ...argv]);
}

/** Runs one of our own short scripts as the app's user. */
export function appScript(app: App, script: string, ...args: string[]): Promise<string> {
  return exec(asApp(app, ['/bin/sh', '-c', `umask 022\n${script}`, 'paas', ...args]), { cwd: '/' });
}

/** Only the app's user can open its data folder, which may be on a disk of its own. */
export async function flushData(app: App): Promise<void> {
  await appScript(app, 'exec sync --file-system "$@"', app.paths.dataGate, app.paths.builds);
}

/** A shell function that also removes read-only folders. Files keep their mode: they may be links into a cache. */
export const WIPE = `wipe() { rm -rf "$@" 2>/dev/null || { find "$@" -type d -exec chmod u+rwx {} \\; 2>/dev/null; rm -rf "$@"; }; }`;

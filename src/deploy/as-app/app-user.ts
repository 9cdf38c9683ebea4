import { existsSync } from 'node:fs';
import { ask } from '../../host/spool/ask.ts';
import { supervisorOf } from '../../host/supervisor/index.ts';
import type { Helper, JobKind } from '../../host/supervisor/supervisor.ts';
import { exec } from '../../lib/system/exec.ts';
import { SCRIPT_PATH } from '../../lib/system/namespaces.ts';
import { type App, unfinishedRename } from '../../state/app.ts';
import common from './common.sh?raw';

const CLEAN_ENVIRONMENT = ['/usr/bin/env', '-i', `PATH=${SCRIPT_PATH}`];

/** Maps ids as podman does, and needs no engine. */
const BECOME_OWNER = ['unshare', '--map-auto', '--map-root-user', '--'];

/** The app's user and folders. The launch folder is on /run, so this is also needed once after a boot. */
export async function ensureProvisioned(app: App): Promise<void> {
  if (existsSync(app.paths.launch)) return;
  // Else it would get empty folders, in the way of its own.
  const from = unfinishedRename(app)?.from;
  await ask(app, ...(from ? [{ do: 'take-over', from } as const] : []), { do: 'provision' });
}

/** A command line that runs `argv` as the app's user, with nothing of our environment. */
export function asApp(app: App, argv: string[]): string[] {
  return supervisorOf(app.host).asApp(app, [...CLEAN_ENVIRONMENT, ...argv]);
}

/** The same for the app's own code. */
export function asJob(app: App, kind: JobKind, argv: string[]): string[] {
  return supervisorOf(app.host).asJob(app, kind, [...CLEAN_ENVIRONMENT, ...argv]);
}

/** The same as a user that runs no app's code. */
export function asHelper({ host }: App, helper: Helper, argv: string[]): string[] {
  return supervisorOf(host).asHelper(helper, [...CLEAN_ENVIRONMENT, ...argv]);
}

/** The same as `asApp`, but as root of the app's containers, if it has had any: only that user can touch all their files. */
export function asOwner(app: App, argv: string[]): string[] {
  if (!supervisorOf(app.host).hasContainerFiles(app)) return asApp(app, argv);
  return asJob(app, 'container', [...BECOME_OWNER, ...argv]);
}

/** The command line that calls one function of a .sh file. Users' text goes in `args`. */
export function shellCall(script: string, name: string, ...args: string[]): string[] {
  return ['/bin/sh', '-c', `${common}\n${script}\n"$@"`, 'paas', name, ...args];
}

/** Calls one of our own shell functions as the app's user, and returns its output. */
export function appScript(app: App, script: string, name: string, ...args: string[]): Promise<string> {
  return exec(asApp(app, shellCall(script, name, ...args)), { cwd: '/' });
}

/** The same for one that works on files which a container may have written. */
export function ownerScript(app: App, script: string, name: string, ...args: string[]): Promise<string> {
  return exec(asOwner(app, shellCall(script, name, ...args)), { cwd: '/' });
}

export async function wipeAsApp(app: App, path: string): Promise<void> {
  await ownerScript(app, '', 'wipe', path);
}

/** Only the app's user can open its data folder, which may be on a disk of its own. */
export async function flushData(app: App): Promise<void> {
  await exec(asApp(app, ['sync', '--file-system', app.paths.dataFolder, app.paths.builds]), { cwd: '/' });
}

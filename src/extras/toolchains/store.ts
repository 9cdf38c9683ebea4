import { existsSync, lstatSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { shellCall } from '../../deploy/as-app/app-user.ts';
import type { Change } from '../../deploy/change/change.ts';
import { askForHost } from '../../host/spool/ask.ts';
import { PaasError } from '../../lib/errors.ts';
import { flushDisk } from '../../lib/system/disk.ts';
import { exec } from '../../lib/system/exec.ts';
import { ensureFolder, listFolder, removeForGood, writeAtomic } from '../../lib/system/files.ts';
import { tryLock, withLock } from '../../lib/system/lock.ts';
import type { Host } from '../../state/host.ts';
import { SCRATCH } from './micromamba.ts';

// A package may run a script when it is installed. So a user of its own installs it, and the paas account then takes
// the files over: neither an app nor a later package can change them.

const MARK = '.used';

export const folderOf = ({ paths }: Host, name: string): string => join(paths.toolchains, name);

/** It says that the toolchain is whole, and its time when that was last needed. Only the account can write there. */
const markOf = ({ paths }: Host, name: string): string => join(paths.toolchainRecords, name + MARK);

export const installLock = ({ paths }: Host): string => join(paths.activity, '.toolchains.install.lock');
const markLock = ({ paths }: Host): string => join(paths.activity, '.toolchains.marks.lock');

/** Those that are whole. */
export const storedToolchains = (host: Host): string[] =>
  listFolder(host.paths.toolchainRecords)
    .flatMap((file) => (file.endsWith(MARK) ? file.slice(0, -MARK.length) : []))
    .filter((name) => existsSync(folderOf(host, name)));

export const lastNeeded = (host: Host, name: string): number =>
  lstatSync(markOf(host, name), { throwIfNoEntry: false })?.mtimeMs ?? 0;

/** Puts off the toolchain's removal, and returns whether it is there. */
export function keep(host: Host, name: string): Promise<boolean> {
  return withLock(markLock(host), () => {
    const isStored = storedToolchains(host).includes(name);
    if (isStored) utimesSync(markOf(host, name), new Date(), new Date());
    return isStored;
  });
}

/** Leaves only its files, unless a build has needed it since that time. */
export function giveUp(host: Host, name: string, since: number): Promise<void> {
  return withLock(markLock(host), () => {
    if (lastNeeded(host, name) < since) removeForGood(markOf(host, name));
  });
}

async function takeOver(host: Host, name: string): Promise<void> {
  if (host.supervisor === 'systemd') await askForHost(host, { do: 'take-toolchain', name });
}

/** The caller holds the lock for installing. */
export async function discard(host: Host, name: string): Promise<void> {
  if (!lstatSync(folderOf(host, name), { throwIfNoEntry: false })) return;
  await takeOver(host, name);
  await exec(shellCall('', 'wipe', folderOf(host, name)), { cwd: '/' });
}

/** One at a time, since they share the scratch folder, and each needs memory. */
export async function whileInstalling<T>(
  { app, report, signal }: Change,
  work: () => Promise<T>,
): Promise<T> {
  let unlock = await tryLock(installLock(app.host), 0.25);
  if (!unlock) report.info("Waiting for another app's toolchain");
  while (!unlock) {
    signal.throwIfAborted();
    unlock = await tryLock(installLock(app.host), 1);
  }
  ensureFolder(app.host.paths.toolchainRecords, 0o700);
  return work().finally(unlock);
}

/** Returns the toolchain's folder, which `install` fills if the server does not have it yet. */
export async function provideFolder(
  change: Change,
  name: string,
  install: (folder: string) => Promise<void>,
): Promise<string> {
  const { host } = change.app;
  const folder = folderOf(host, name);
  if (await keep(host, name)) return folder;
  return whileInstalling(change, async () => {
    if (await keep(host, name)) return folder;
    removeForGood(markOf(host, name));
    await discard(host, name);
    try {
      await install(folder).finally(() => discard(host, SCRATCH));
      await takeOver(host, name);
      if (!lstatSync(folder).isDirectory()) throw new PaasError(`a package has replaced ${folder}`);
      await exec(['chmod', '-R', 'a+rX,go-w', folder]);
      await flushDisk(folder);
    } catch (error) {
      await discard(host, name);
      throw error;
    }
    writeAtomic(markOf(host, name), '');
    return folder;
  });
}

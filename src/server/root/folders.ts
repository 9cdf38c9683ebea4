import { existsSync, lstatSync } from 'node:fs';
import { join } from 'node:path';
import { currentUser } from '../../lib/system/accounts.ts';
import { exec } from '../../lib/system/exec.ts';
import { ensureFolder, listFolder, type Ownership, remove } from '../../lib/system/files.ts';
import type { App } from '../../state/app.ts';
import { buildFolder } from '../../state/paths.ts';
import type { Owners } from './controller.ts';
import { readIdRange } from './id-range.ts';
import { provisionLogs } from './logs.ts';

// Every folder made here has a parent that only root can write to, so none can be a link.

const SEALED = 0o700;

export async function provisionFolders(app: App, owners: Owners): Promise<void> {
  const { paths, host } = app;
  const { uid, gid } = owners.app;
  await adoptIfSealed(app, paths.dataFolder, owners.app);
  ensureFolder(paths.dataFolder, 0o750, { uid, gid: host.nginx.workerGroup });

  await adoptIfSealed(app, paths.homeRoot, owners.app);
  ensureFolder(paths.builds, 0o755, currentUser());
  for (const build of listFolder(paths.builds)) addBuildFolder(app, Number(build), owners);
  ensureFolder(paths.home, 0o700, owners.app);
  ensureFolder(paths.dependencies, 0o750, { uid, gid: owners.account.gid });
  ensureFolder(paths.homeRoot, 0o711);

  provisionLogs(app, owners.account.gid);
  // Files made here take the app's group, which is how the paas account hands over secrets.
  ensureFolder(paths.launch, 0o2750, { uid: owners.account.uid, gid });
}

export function provisionEngine({ paths, host }: App, owners: Owners): void {
  ensureFolder(paths.containers, 0o700, owners.app);
  ensureFolder(host.paths.engines, 0o711);
  // The paas account looks in it to see whether the engine is ready.
  ensureFolder(paths.engine, 0o710, { uid: owners.app.uid, gid: owners.account.gid });
}

/** Call before the app's user is deleted: the next user with that uid must inherit nothing. */
export function sealFolders({ paths }: App): void {
  for (const folder of [paths.dataFolder, paths.homeRoot]) {
    if (existsSync(folder)) ensureFolder(folder, SEALED, currentUser());
  }
}

/**
 * Hands kept files to a new user. Despite the seal, a process that holds one of the folders open may swap another for
 * a link. So chown never gets a path of more than one part.
 */
async function adoptIfSealed(app: App, folder: string, { uid, gid }: Ownership): Promise<void> {
  const stats = lstatSync(folder, { throwIfNoEntry: false });
  if (stats?.uid !== currentUser().uid || stats.uid === uid || (stats.mode & 0o777) !== SEALED) return;
  // What a container has given to one of its own users stays theirs.
  const range = readIdRange(app);
  const isContainers = (id: number): boolean => Boolean(range && id >= range.first && id <= range.last);
  // Nearly all files have the owner of those at the top, and -execdir would start a program for each folder.
  const owners = listFolder(folder)
    .map((name) => lstatSync(join(folder, name)))
    .filter((old) => ![old.uid, old.gid].some((id) => id === 0 || isContainers(id)))
    .map((old) => `${old.uid}:${old.gid}`);
  for (const old of new Set(owners)) await exec(['chown', '-hR', `--from=${old}`, `${uid}:${gid}`, folder]);
  const change = (test: string, tool: string, id: number): string[] => [
    ...['!', test, String(id)],
    ...(range ? ['(', test, `-${range.first}`, '-o', test, `+${range.last}`, ')'] : []),
    ...['-execdir', tool, '-h', String(id), '{}', '+'],
  ];
  const changes = [...change('-uid', 'chown', uid), ',', ...change('-gid', 'chgrp', gid)];
  await exec(['find', folder, '-xdev', '-mindepth', '1', ...changes]);
}

export function addBuildFolder(app: App, build: number, owners: Owners): void {
  ensureFolder(buildFolder(app.paths, build), 0o750, {
    uid: owners.app.uid,
    gid: app.host.nginx.workerGroup,
  });
}

export function dropBuildFolders(app: App, builds: number[]): Promise<void> {
  return removeTrees(builds.map((build) => buildFolder(app.paths, build)));
}

/** nginx takes a file that is gone for an answer that it has not cached. */
export async function emptyCache({ paths }: App): Promise<void> {
  if (existsSync(paths.cache))
    await exec(['find', paths.cache, '-ignore_readdir_race', '-xdev', '-type', 'f', '-delete']);
}

export function removeFolders({ paths }: App, purge: boolean): Promise<void> {
  return removeTrees([
    paths.homeRoot,
    paths.launch,
    paths.engine,
    paths.logs,
    paths.cache,
    paths.trust,
    paths.mirror,
    ...(purge ? [paths.dataFolder, paths.idRange] : []),
  ]);
}

/** Unlike fs.rm, rm(1) cannot be led astray by a folder that turns into a link. */
export async function removeTrees(folders: string[]): Promise<void> {
  if (folders.length > 0) await exec(['rm', '-rf', '--one-file-system', '--', ...folders]);
}

/** A later app of this name would be alerted of them. */
export function removeCronResults({ host, name }: App): void {
  for (const result of listFolder(host.paths.cronResults))
    if (result.startsWith(`${name}@`)) remove(join(host.paths.cronResults, result));
}

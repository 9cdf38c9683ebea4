import { closeSync, existsSync, openSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { assertInstalled } from '../addons/kinds.ts';
import type { Manifest } from '../backup/manifest.ts';
import { readArchive } from '../backup/read.ts';
import { unpackRepo } from '../backup/repo-part.ts';
import { explain, PaasError } from '../errors.ts';
import { initRepo, setDefaultBranch } from '../git/repo.ts';
import { takenMount } from '../nginx/installed.ts';
import { type AppState, readAppState, writeAppState } from '../state/app.ts';
import { typed } from '../state/host.ts';
import { parentOf } from '../state/names.ts';
import { portHolder } from '../state/ports.ts';
import { exec } from '../system/exec.ts';
import { ensureFolder, remove } from '../system/files.ts';
import { ensureAddons } from './addons.ts';
import { readSource } from './build/source.ts';
import type { Change } from './change.ts';
import { deployCommit } from './deploy.ts';
import { asApp, ensureProvisioned } from './job.ts';
import { createIfMissing, destroyApp, isOccupied } from './lifecycle.ts';
import { stopApp } from './processes.ts';
import { mountsOf } from './routing-plan.ts';

/** Nothing changes until the whole archive has been read and checked. */
export async function restoreApp(
  change: Change,
  input: Readable,
  onBytes: (count: number) => void,
): Promise<void> {
  const { app, report } = change;
  if (parentOf(app.name)) throw new PaasError('a preview cannot be restored', 'Choose the name of an app.');
  const staging = app.paths.staging;
  remove(staging);
  ensureFolder(join(staging, 'repo.git'), 0o700);
  let manifest: Manifest;
  try {
    manifest = await readArchive(input, staging, onBytes);
    for (const name of manifest.addons) assertInstalled(app.host, name);
    await initRepo(join(staging, 'repo.git'));
    await unpackRepo(join(staging, 'repo.git'), join(staging, 'repo.pack'), manifest);
    report.step(`Restoring ${manifest.app} as ${app.name}`);
    if (isOccupied(app)) await destroyApp(change, true);
    await loadParts(change, manifest, staging);
    await ensureAddons(change, manifest.addons, staging);
  } finally {
    remove(staging);
  }
  if (!manifest.commit) return report.line(`${app.name} had no release yet; deploy it with git push.`);
  try {
    await giveUpTakenNames(change, manifest.commit);
    await deployCommit(change, manifest.commit, { branch: manifest.branch });
  } catch (error) {
    const { message, hint = '' } = explain(error);
    throw new PaasError(
      message,
      `${hint}\nThe repo, config and data are restored. Once that is fixed: ${typed(app.host, `deploy ${app.name}`)}`.trim(),
    );
  }
  if (!manifest.stopped) return;
  await stopApp(change);
  report.line(`${app.name} is stopped, as it was when the backup was made.`);
}

async function loadParts(
  { app }: Change,
  { config, previewConfig, scale, users, branch }: Manifest,
  staging: string,
): Promise<void> {
  await createIfMissing(app);
  remove(app.paths.repo);
  renameSync(join(staging, 'repo.git'), app.paths.repo);
  if (branch) setDefaultBranch(app.paths.repo, branch);
  writeAppState(app, { ...readAppState(app), config, previewConfig, scale, users, branch });
  await ensureProvisioned(app);
  if (!existsSync(join(staging, 'data.tar'))) return;
  const fd = openSync(join(staging, 'data.tar'), 'r');
  const unpack = asApp(app, [
    '/bin/sh',
    '-c',
    'mkdir -p "$1" && exec tar -x -p --no-same-owner -C "$1"',
    'paas',
    app.paths.data,
  ]);
  await exec(unpack, { cwd: '/', stdio: [fd, 'pipe', 'pipe'] }).finally(() => closeSync(fd));
}

/** An empty value overrides ENV, and so brings back the default. */
async function giveUpTakenNames({ app, report }: Change, commit: string): Promise<void> {
  const state = readAppState(app);
  const { settings } = await readSource(app, commit, state, () => {});
  const config: AppState['config'] = { ...state.config };
  const taken = settings.NGINX_SERVER_NAME && takenMount(app, mountsOf(app, settings));
  if (taken) {
    config.NGINX_SERVER_NAME = '';
    report.warn(`${taken.host}${taken.path} belongs to another app, so ${app.name} takes its default name.`);
  }
  if (settings.PORT && (portHolder(app.host, settings.PORT) ?? app.name) !== app.name) {
    config.PORT = '';
    report.warn(`PORT=${settings.PORT} belongs to another app, so ${app.name} gets a free port.`);
  }
  writeAppState(app, { ...state, config });
}

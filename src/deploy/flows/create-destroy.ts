import { existsSync, renameSync } from 'node:fs';
import { anyObjectId } from '../../host/git/damage.ts';
import { initRepo, previewBranch, setRef } from '../../host/git/repo.ts';
import { ask } from '../../host/spool/ask.ts';
import { forgetOrder } from '../../host/tls/orders.ts';
import { ensureFolder, remove, removeForGood } from '../../lib/system/files.ts';
import { hostNames, readRouted } from '../../nginx/installed.ts';
import { assertNginxAnswers } from '../../nginx/running.ts';
import {
  type App,
  appExists,
  appNamed,
  assertNotLeft,
  newAppState,
  previewsOf,
  readAppState,
  writeAppState,
} from '../../state/app.ts';
import { parentOf } from '../../state/names.ts';
import { releasePorts } from '../../state/ports.ts';
import { ownerScript } from '../as-app/app-user.ts';
import type { Change } from '../change/change.ts';
import { extras } from '../interfaces/extras.ts';
import { changeApp } from '../recovery/change-app.ts';
import { forgetRunState, takeDown } from '../rollout/take-down.ts';
import script from './destroy.sh?raw';

/** Returns whether the app is new. The caller holds its lock. */
export async function createIfMissing(app: App): Promise<boolean> {
  if (appExists(app)) return false;
  assertNotLeft(app);
  // nginx must pass through to the slots; everything else in here is private.
  ensureFolder(app.paths.folder, 0o711);
  ensureFolder(app.paths.releases, 0o700);
  // A creation that was interrupted may have left half of one.
  if (!anyObjectId(app.paths.repo)) remove(app.paths.repo);
  ensureFolder(app.paths.repo, 0o700);
  await initRepo(app.paths.repo);
  // A destroyed app of this name may have left its data.
  writeAppState(app, { ...newAppState(), ...(existsSync(app.paths.dataFolder) && { setUp: 'has-data' }) });
  return true;
}

/** Whether there is an app of this name, or data that one left. */
export const isOccupied = (app: App): boolean => appExists(app) || existsSync(app.paths.dataFolder);

/** Needs none of the app's state to be readable, so a corrupt app can be destroyed too. */
export async function destroyApp(
  change: Change,
  purge: boolean,
  { keepBackups = !purge } = {},
): Promise<void> {
  const { app } = change;
  assertNotLeft(app);
  if (existsSync(app.paths.routing)) await assertNginxAnswers(app.host);
  // Fails before anything is lost if `apply` cannot be reached.
  await ask(app, { do: 'provision' });
  for (const step of extras().teardown.beforeDestroy) await step(app);
  for (const preview of previewsOf(app))
    await changeApp({ ...change, app: preview, what: 'destroy' }, (held) => destroyApp(held, true));
  try {
    // From here on, a destroy that is cut short leaves an empty app, not half of a running one.
    writeAppState(app, { ...readAppState(app), live: null, restore: undefined });
  } catch {
    // A corrupt state or a full disk is a reason to destroy an app, and must not prevent it.
  }
  await takeDown(app);
  // The bulk goes first, which makes room on a full disk, and as the app's user, so that `apply` is not held up.
  const { builds, dependencies, home, containers, dataFolder } = app.paths;
  await ownerScript(
    app,
    script,
    'wipe_bulk',
    builds,
    dependencies,
    home,
    containers,
    ...(purge ? [dataFolder] : []),
  );
  remove(app.paths.releases);
  const names = hostNames([readRouted(app) ?? []].flat());
  await ask(app, { do: 'route', routing: null }, { do: 'remove', purge });
  if (!keepBackups) removeForGood(app.paths.backups);
  for (const name of names) forgetOrder(app.host, name);
  releasePorts(app);

  // With its branch gone, pushing the same commit brings a preview back.
  const parent = appNamed(app.host, parentOf(app.name) ?? app.name);
  if (parentOf(app.name) && appExists(parent))
    await setRef(parent.paths.repo, `refs/heads/${previewBranch(app.name)}`, '0');
  for (const step of extras().teardown.afterDestroy) await step(app);
  removeState(app);
}

/** In one step, so that a new app of this name inherits nothing. */
function removeState(app: App): void {
  const { folder, destroyed } = app.paths;
  remove(destroyed);
  if (existsSync(folder)) renameSync(folder, destroyed);
  removeForGood(destroyed);
  forgetRunState(app);
}

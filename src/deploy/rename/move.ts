import { existsSync, renameSync } from 'node:fs';
import { dirname } from 'node:path';
import { borrowObjects } from '../../host/git/repo.ts';
import { ask } from '../../host/spool/ask.ts';
import { renameInKeys } from '../../host/ssh/keys.ts';
import { explain } from '../../lib/errors.ts';
import { pointLink, remove, removeForGood, syncFolder } from '../../lib/system/files.ts';
import { withLock } from '../../lib/system/lock.ts';
import {
  type App,
  appExists,
  appNamed,
  previewsOf,
  readAppState,
  type Renaming,
  unfinishedRename,
} from '../../state/app.ts';
import { parentOf, PREVIEW_SEPARATOR } from '../../state/names.ts';
import { passOnPorts } from '../../state/ports.ts';
import { writeState } from '../../state/store.ts';
import { ensureProvisioned, flushData, ownerScript } from '../as-app/app-user.ts';
import { type Change, markAsRunning, unattended } from '../change/change.ts';
import { markAwake } from '../rollout/asleep.ts';
import { settle } from '../rollout/settle.ts';
import { forgetRunState, takeDown } from '../rollout/take-down.ts';
import { rewriteRecords } from './records.ts';
import script from './relocate.sh?raw';

/** Stops the app, and gives its folder the new name. From then on it has that name, and `follow` must come. */
export async function commitRename(old: App, app: App, isUndo?: boolean): Promise<Renaming> {
  await ensureProvisioned(old);
  await takeDown(old);
  await ask(old, { do: 'route', routing: null });
  const renaming = { from: old.name, to: app.name, at: new Date().toISOString(), isUndo };
  pointLink(old.paths.renamedTo, app.name);
  writeState(old.paths.renaming, renaming);
  forgetRunState(app);
  // Half of an app that was never made.
  remove(app.paths.folder);
  await withLock(old.paths.repoLock, () => renameSync(old.paths.folder, app.paths.folder));
  syncFolder(app.host.paths.apps);
  return renaming;
}

/** Brings all that is outside the app's folder after it, and starts what ran before. It can be repeated. */
export async function follow(change: Change, renaming: Renaming): Promise<void> {
  const { app } = change;
  const old = appNamed(app.host, renaming.from);
  forgetRunState(old);
  passOnPorts(old, app);
  for (const name of ['backups', 'webhook'] as const) {
    if (!existsSync(old.paths[name])) continue;
    renameSync(old.paths[name], app.paths[name]);
    syncFolder(dirname(app.paths[name]));
  }
  const parent = parentOf(app.name);
  if (parent) borrowObjects(app.paths.repo, appNamed(app.host, parent).paths.repo);
  await ask(app, { do: 'take-over', from: old.name }, { do: 'provision' });
  const folders = [old.paths.homeRoot, app.paths.homeRoot, old.paths.dataFolder, app.paths.dataFolder];
  await ownerScript(app, script, 'relocate', ...folders);
  await flushData(app);
  await rewriteRecords(change, old, renaming);
  // One that may sleep is started too, which shows whether it still can be.
  if (!parent && !readAppState(app).stopped) markAwake(app);
  await settle(change);
}

/** The rest, once the app is to keep the name. Returns the previews that could not be started under theirs. */
export async function conclude(change: Change, { from, isUndo }: Renaming): Promise<string[]> {
  const { app } = change;
  const old = appNamed(app.host, from);
  const failures: string[] = [];
  if (!isUndo && !parentOf(app.name)) {
    await renameInKeys(app.host, from, app.name);
    const labels = new Set(
      [...previewsOf(old), ...previewsOf(app)].map(({ name }) => name.slice(name.indexOf(PREVIEW_SEPARATOR))),
    );
    for (const label of labels) {
      const [before, after] = [appNamed(app.host, from + label), appNamed(app.host, app.name + label)];
      await withLock(before.paths.lock, () =>
        withLock(after.paths.lock, () => renamePreview(before, after)),
      ).catch((error: unknown) => failures.push(`${after.name}: ${explain(error).message}`));
    }
  }
  for (const path of [app.paths.renaming, old.paths.renamedTo, app.paths.renamedTo]) removeForGood(path);
  return failures;
}

async function renamePreview(old: App, app: App): Promise<void> {
  const change = unattended(app);
  if (appExists(old)) {
    markAsRunning(change, 'rename');
    await commitRename(old, app);
  }
  if (appExists(app)) await settleUnderItsName(change);
  remove(app.paths.change);
}

/** Settles an app, after finishing a rename that was cut short. */
export async function settleUnderItsName(change: Change): Promise<void> {
  const renaming = unfinishedRename(change.app);
  if (!renaming) return settle(change);
  await follow(change, renaming);
  await conclude(change, renaming);
}

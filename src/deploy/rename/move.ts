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
  unfinishedRename,
} from '../../state/app.ts';
import { parentOf, PREVIEW_SEPARATOR } from '../../state/names.ts';
import { passOnPorts } from '../../state/ports.ts';
import { writeState } from '../../state/store.ts';
import { ensureProvisioned, flushData, ownerScript } from '../as-app/app-user.ts';
import { type Change, markAsUnfinished } from '../change/change.ts';
import { markAwake } from '../rollout/asleep.ts';
import { forgetRunState, takeDown } from '../rollout/take-down.ts';
import { rewriteRecords } from './records.ts';
import script from './relocate.sh?raw';

/** Stops the app, and gives its folder the new name. From then on it has that name, and a recovery does the rest. */
export async function commitRename(old: App, app: App, isUndo?: boolean): Promise<void> {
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
}

/** Brings all that is outside the app's folder after it. */
export async function followRename(change: Change): Promise<void> {
  const { app } = change;
  const renaming = unfinishedRename(app);
  if (!renaming) return;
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
}

type Take = (
  app: App,
  work: () => Promise<unknown> | void,
  options?: { evenIfBroken: boolean },
) => Promise<unknown>;

/** The rest, once the app is to keep the name. */
export async function concludeRename({ app, report }: Change, take: Take): Promise<void> {
  const renaming = unfinishedRename(app);
  // One that was cut short before it took effect has left only its note.
  if (!renaming) return removeForGood(app.paths.renaming);
  const { from, isUndo } = renaming;
  const old = appNamed(app.host, from);
  if (!isUndo && !parentOf(app.name)) {
    await renameInKeys(app.host, from, app.name);
    const labels = new Set(
      [...previewsOf(old), ...previewsOf(app)].map(({ name }) => name.slice(name.indexOf(PREVIEW_SEPARATOR))),
    );
    for (const label of labels) {
      const [before, after] = [appNamed(app.host, from + label), appNamed(app.host, app.name + label)];
      await renamePreview(before, after, take).catch((error: unknown) =>
        report.warn(`${after.name}: ${explain(error).message}`),
      );
    }
  }
  for (const path of [app.paths.renaming, old.paths.renamedTo, app.paths.renamedTo]) removeForGood(path);
}

async function renamePreview(old: App, app: App, take: Take): Promise<void> {
  const commit = async (): Promise<void> => {
    markAsUnfinished(app);
    if (appExists(old)) await commitRename(old, app);
  };
  await take(old, () => take(app, commit, { evenIfBroken: true }), { evenIfBroken: true });
  // Taking it is what recovers it.
  await take(app, () => {});
}

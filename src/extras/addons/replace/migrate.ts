import { existsSync } from 'node:fs';
import { join } from 'node:path';
import * as v from 'valibot';
import { appScript, ensureProvisioned } from '../../../deploy/as-app/app-user.ts';
import { takeApp } from '../../../deploy/recovery/take-app.ts';
import { removeForGood } from '../../../lib/system/files.ts';
import type { App } from '../../../state/app.ts';
import { ADDON_NAMES } from '../../../state/names.ts';
import { readState } from '../../../state/store.ts';
import { folderOfSet, keep, sweepSets } from '../../data-sets/sets.ts';
import script from './migrate.sh?raw';

// Earlier versions kept what an import replaced in `.postgres.replaced` and its like, with one record for all add-ons.

const OldRecord = v.object({
  addons: v.record(v.picklist(ADDON_NAMES), v.object({ replacedAt: v.optional(v.number()) })),
});

const oldRecordFile = (app: App): string => join(app.paths.backups, 'replaced-addons.json');

/** The caller holds the app. It can be repeated. */
export async function migrateKeptFiles(app: App): Promise<void> {
  const addons = readState(oldRecordFile(app), OldRecord)?.addons;
  if (!addons) return;
  await ensureProvisioned(app);
  for (const name of ADDON_NAMES.filter((kind) => addons[kind])) {
    const [folder, replacedAt] = [`earlier-${name}`, addons[name]?.replacedAt];
    if (replacedAt) keep(app, name, { folder, replacedAt });
    await appScript(app, script, 'move_to_set', app.paths.dataFolder, name, folderOfSet(app, folder));
  }
  await sweepSets(app);
  removeForGood(oldRecordFile(app));
}

/** For the chores, which cannot expire the files where they are. */
export async function migrateIfNeeded(app: App): Promise<void> {
  if (existsSync(oldRecordFile(app))) await takeApp(app, () => migrateKeptFiles(app), { seconds: 0 });
}

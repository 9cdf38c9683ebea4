import { join } from 'node:path';
import * as v from 'valibot';
import { appScript, ensureProvisioned } from '../../../deploy/as-app/app-user.ts';
import moveLeavingLink from '../../../deploy/as-app/move-leaving-link.sh?raw';
import { ensureFolder } from '../../../lib/system/files.ts';
import type { App } from '../../../state/app.ts';
import { ADDON_NAMES, type AddonName } from '../../../state/names.ts';
import { readState, writeState } from '../../../state/store.ts';
import folders from './folders.sh?raw';

export const UNDO_DAYS = 7;

/** By add-on: when an import or an upgrade last replaced its files, and whether one may have left a draft. */
const Traces = v.object({
  addons: v.record(
    v.picklist(ADDON_NAMES),
    v.object({ replacedAt: v.optional(v.number()), hasDraft: v.optional(v.boolean()) }),
  ),
});
type Traces = v.InferOutput<typeof Traces>['addons'];

/** With the backups, so that it outlasts a `destroy` as the data does. */
const tracesFile = (app: App): string => join(app.paths.backups, 'replaced-addons.json');
const readTraces = (app: App): Traces => readState(tracesFile(app), Traces)?.addons ?? {};

export function noteTrace(app: App, name: AddonName, trace: Traces[AddonName]): void {
  const traces = readTraces(app);
  ensureFolder(app.paths.backups, 0o700);
  writeState(tracesFile(app), { addons: { ...traces, [name]: { ...traces[name], ...trace } } });
}

/** Calls a function of folders.sh. */
export async function onFolders(app: App, name: AddonName, call: string): Promise<void> {
  await appScript(app, `${moveLeavingLink}\n${folders}`, call, app.paths.dataFolder, name);
}

const isExpired = (replacedAt = Infinity): boolean => replacedAt + UNDO_DAYS * 86_400_000 < Date.now();

export const hasAddonLeftovers = (app: App): boolean =>
  Object.values(readTraces(app)).some(({ hasDraft, replacedAt }) => hasDraft || isExpired(replacedAt));

/** The caller holds the app's lock. */
export async function dropAddonLeftovers(app: App): Promise<void> {
  for (const name of ADDON_NAMES) {
    const { hasDraft, replacedAt } = readTraces(app)[name] ?? {};
    if (isExpired(replacedAt)) await dropReplaced(app, name);
    else if (hasDraft) await dropDraft(app, name);
  }
}

export async function dropDraft(app: App, name: AddonName): Promise<void> {
  await ensureProvisioned(app);
  await onFolders(app, name, 'sweep_drafts');
  noteTrace(app, name, { hasDraft: undefined });
}

export async function dropReplaced(app: App, name: AddonName): Promise<void> {
  if (!readTraces(app)[name]) return;
  await ensureProvisioned(app);
  await onFolders(app, name, 'sweep_replaced');
  noteTrace(app, name, { hasDraft: undefined, replacedAt: undefined });
}

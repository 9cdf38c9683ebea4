import { existsSync } from 'node:fs';
import * as v from 'valibot';
import { ensureProvisioned } from '../../../deploy/as-app/app-user.ts';
import { removeForGood } from '../../../lib/system/files.ts';
import type { App } from '../../../state/app.ts';
import { ADDON_NAMES, type AddonName } from '../../../state/names.ts';
import { readState, writeState } from '../../../state/store.ts';
import { keep, KeptSet, readKept, SetName, swapIn, sweepSets } from '../../data-sets/sets.ts';
import { migrateKeptFiles } from './migrate.ts';

/** Present from the start of an import, an upgrade or an undo until its leftovers are gone. */
const Replacing = v.object({
  /** Set from the moment at which it takes effect until the folders have moved. */
  swap: v.optional(
    v.object({
      name: v.picklist(ADDON_NAMES),
      incoming: SetName,
      replaced: SetName,
      kept: v.optional(KeptSet),
    }),
  ),
});

type Replacing = v.InferOutput<typeof Replacing>;

export const noteReplacing = (app: App, note: Replacing = {}): void => writeState(app.paths.replacing, note);

/** Puts the stopped add-on's folder from one set in place, and the present one in another. `kept` is then what `addons:undo` finds. */
export function swapAddon(app: App, swap: NonNullable<Replacing['swap']>): Promise<void> {
  noteReplacing(app, { swap });
  return finishSwap({ app });
}

export async function finishSwap({ app }: { app: App }): Promise<void> {
  const swap = readState(app.paths.replacing, Replacing)?.swap;
  if (!swap) return;
  await ensureProvisioned(app);
  await swapIn(app, { ...swap, names: [swap.name] });
  keep(app, swap.name, swap.kept);
  noteReplacing(app);
}

export const isSwapping = (app: App): boolean => Boolean(readState(app.paths.replacing, Replacing)?.swap);

export async function dropDrafts({ app }: { app: App }): Promise<void> {
  if (!existsSync(app.paths.replacing) || isSwapping(app)) return;
  await sweepSets(app);
  removeForGood(app.paths.replacing);
}

/** For an add-on that is deleted. */
export async function dropKeptFiles(app: App, name: AddonName): Promise<void> {
  await migrateKeptFiles(app);
  if (!readKept(app, name)) return;
  keep(app, name, undefined);
  await sweepSets(app);
}

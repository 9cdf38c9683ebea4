import { existsSync } from 'node:fs';
import { join } from 'node:path';
import * as v from 'valibot';
import { ensureProvisioned, ownerScript } from '../../deploy/as-app/app-user.ts';
import moveLeavingLink from '../../deploy/as-app/move-leaving-link.sh?raw';
import { takeApp } from '../../deploy/recovery/take-app.ts';
import { ensureFolder, removeForGood } from '../../lib/system/files.ts';
import type { App } from '../../state/app.ts';
import { ADDON_NAMES, type AddonName } from '../../state/names.ts';
import { readState, writeState } from '../../state/store.ts';
import script from './sets.sh?raw';

// A restore and an import both fill a set of folders beside the app's own, and swap it in. What it replaces becomes
// a set too, which is kept for a time, so that to undo is to swap that one in.

export const KEPT_DAYS = 7;

export const SetName = v.pipe(v.string(), v.regex(/^\w[\w-]*$/));

export const newSetName = (suffix = ''): string => new Date().toISOString().replace(/\W/g, '') + suffix;

export const folderOfSet = (app: App, name: string): string => join(app.paths.restores, name);

/** Makes the set, and returns what it has. Refuses if one of the app's folders `names` could not be replaced. */
export async function openSet(app: App, set: string, names: readonly string[]): Promise<string[]> {
  return (
    await ownerScript(app, script, 'prepare_set', app.paths.dataFolder, folderOfSet(app, set), ...names)
  ).split('\n');
}

export interface Swap {
  incoming: string;
  replaced: string;
  names: readonly string[];
  /** For processes that already run on the incoming set. */
  leavesLinks?: boolean;
}

/** It can be repeated. The caller must have noted on disk that it is to be, since it takes several steps. */
export async function swapIn(app: App, { incoming, replaced, names, leavesLinks }: Swap): Promise<void> {
  const sets = [incoming, replaced].map((set) => folderOfSet(app, set));
  await ownerScript(
    app,
    `${moveLeavingLink}\n${script}`,
    'swap_in',
    app.paths.dataFolder,
    ...sets,
    leavesLinks ? 'yes' : '',
    ...names,
  );
}

/** One set is kept for the whole app, and one for each add-on. */
export type Keeper = 'app' | AddonName;

const KEEPERS: Keeper[] = ['app', ...ADDON_NAMES];

/** The record of a restore has the time in the manifest of what it replaced. */
export const KeptSet = v.union([
  v.object({ folder: SetName, replacedAt: v.number() }),
  v.object({ folder: SetName, manifest: v.object({ createdAt: v.string() }) }),
]);

export type KeptSet = v.InferOutput<typeof KeptSet>;

/** With the backups, so that it outlasts a `destroy` as the data does. */
export const keptFile = (app: App, keeper: Keeper): string =>
  join(app.paths.backups, keeper === 'app' ? 'replaced.json' : `replaced-${keeper}.json`);

export const readKept = (app: App, keeper: Keeper): KeptSet | undefined =>
  readState(keptFile(app, keeper), KeptSet);

/** The set that was kept before goes with the next sweep. */
export function keep(app: App, keeper: Keeper, set: KeptSet | undefined): void {
  if (!set) return removeForGood(keptFile(app, keeper));
  ensureFolder(app.paths.backups, 0o700);
  writeState(keptFile(app, keeper), set);
}

/** Deletes every set that is not kept. The caller holds the app, and is not in the middle of a swap. */
export async function sweepSets(app: App): Promise<void> {
  const kept = KEEPERS.flatMap((keeper) => readKept(app, keeper)?.folder ?? []);
  await ensureProvisioned(app);
  await ownerScript(app, script, 'sweep_sets', app.paths.restores, ...kept);
}

const expiryOf = (set: KeptSet): number =>
  ('replacedAt' in set ? set.replacedAt : Date.parse(set.manifest.createdAt)) + KEPT_DAYS * 86_400_000;

export async function dropExpiredSets(app: App): Promise<void> {
  const expired = (): Keeper[] =>
    KEEPERS.filter((keeper) => {
      const set = readKept(app, keeper);
      return set && expiryOf(set) < Date.now();
    });
  if (!existsSync(app.paths.backups) || expired().length === 0) return;
  const drop = async (): Promise<void> => {
    for (const keeper of expired()) keep(app, keeper, undefined);
    await sweepSets(app);
  };
  await takeApp(app, drop, { seconds: 0 });
}

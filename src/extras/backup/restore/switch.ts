import { join } from 'node:path';
import * as v from 'valibot';
import { appScript, ensureProvisioned, ownerScript } from '../../../deploy/as-app/app-user.ts';
import moveLeavingLink from '../../../deploy/as-app/move-leaving-link.sh?raw';
import type { Change } from '../../../deploy/change/change.ts';
import { ensureSoundRepo } from '../../../deploy/change/sound-repo.ts';
import { settingsOf } from '../../../deploy/plan/environment.ts';
import { finishRetiring, retire } from '../../../deploy/rollout/retire.ts';
import { markSound } from '../../../host/git/damage.ts';
import { setDefaultBranch } from '../../../host/git/repo.ts';
import { ask } from '../../../host/spool/ask.ts';
import { PaasError } from '../../../lib/errors.ts';
import { flushDisk } from '../../../lib/system/disk.ts';
import { remove, removeForGood } from '../../../lib/system/files.ts';
import { type App, readAppState, withOwnData, writeAppState } from '../../../state/app.ts';
import { readInstances } from '../../../state/instances.ts';
import { ADDON_NAMES } from '../../../state/names.ts';
import { readLogins, writeLogins } from '../../../state/registries.ts';
import { liveRecord } from '../../../state/releases.ts';
import { readState, writeState } from '../../../state/store.ts';
import { Addon, readAddons, writeAddons } from '../../addons/records.ts';
import { stopAddons } from '../../addons/servers.ts';
import { DATA_FOLDERS } from '../archive/manifest.ts';
import { setRefs } from '../archive/repo-part.ts';
import { DataSet, expiryOf, readReplaced, replacedFile, writeReplaced } from './replaced.ts';
import sets from './sets.sh?raw';

/** All that it takes to finish a restore, written before the state says that it has taken effect. */
const Plan = v.object({ incoming: DataSet, replaced: DataSet, hadData: v.boolean() });

export type Plan = v.InferOutput<typeof Plan>;

export const writePlan = (app: App, plan: Plan): void => writeState(app.paths.restorePlan, plan);

export const folderOf = (app: App, { folder }: Pick<DataSet, 'folder'>): string =>
  join(app.paths.restores, folder);

/** Deletes every set of data but the one that the last restore replaced. */
const sweep = (app: App): Promise<string> =>
  ownerScript(app, sets, 'sweep_sets', app.paths.restores, readReplaced(app)?.folder ?? '');

/**
 * The restored release already serves, from the folder that its data was loaded into. Once nothing uses the old data,
 * the new takes over its paths. Sooner would not do: SQLite, for one, finds a database's journal by path.
 */
export async function finishRestore(change: Change): Promise<void> {
  const { app } = change;
  if (readAppState(app).restore?.phase !== 'committed') return;
  const plan = readState(app.paths.restorePlan, Plan);
  const addons = readState(app.paths.draftAddons, v.object({ addons: v.array(Addon) }))?.addons;
  if (!plan || !addons)
    throw new PaasError(`${app.paths.restorePlan} or ${app.paths.draftAddons} is missing`);
  await ensureProvisioned(app);

  await endEarlierReleases(app);
  await stopAddons(app, ADDON_NAMES, addons);
  const folders = [plan.incoming, plan.replaced].map((set) => folderOf(app, set));
  await appScript(app, sets, 'end_old_users', app.paths.dataFolder, folderOf(app, plan.incoming));
  await ownerScript(
    app,
    `${moveLeavingLink}\n${sets}`,
    'swap_in',
    app.paths.dataFolder,
    ...folders,
    ...DATA_FOLDERS,
  );
  writeAddons(withOwnData(app), addons);
  const { logins } = plan.incoming.manifest;
  if (logins) writeLogins(app, { ...logins, ...readLogins(app) });
  if (plan.hadData) writeReplaced(app, plan.replaced);

  const { refs, branch } = plan.incoming.manifest;
  await ensureSoundRepo(change);
  await setRefs(app.paths.repo, refs);
  if (branch) setDefaultBranch(app.paths.repo, branch);
  await flushDisk(app.paths.repo);
  markSound(app.paths.repo);
  await ask(app, { do: 'empty-cache' });
  await end(app);
}

async function endEarlierReleases(app: App): Promise<void> {
  const live = liveRecord(app, readAppState(app))?.release;
  const old = readInstances(app).filter(({ release }) => release !== live?.number);
  const active = retire(
    app,
    old.filter(({ retired }) => !retired),
    live ? settingsOf(live).PAAS_DRAIN_TIMEOUT : 0,
  );
  await finishRetiring(app, [...old.filter(({ retired }) => retired), ...active], { hurry: true });
}

/** For a restore that has not taken effect, once its processes have ended. */
export async function undoRestore({ app }: Change): Promise<void> {
  if (readAppState(app).restore?.phase === 'loading') await abandonRestore(app);
}

/** The app has not seen any of it. */
export async function abandonRestore(app: App): Promise<void> {
  await ensureProvisioned(app);
  await stopAddons(app, ADDON_NAMES, readAddons(app));
  await end(app);
}

async function end(app: App): Promise<void> {
  // First, since on a full disk the state could not be written.
  await sweep(app);
  writeAppState(app, { ...readAppState(app), restore: undefined });
  for (const file of [app.paths.restorePlan, app.paths.draftAddons, app.paths.staging]) remove(file);
}

export const hasExpiredData = (app: App): boolean => {
  const replaced = readReplaced(app);
  return replaced !== undefined && expiryOf(replaced) < Date.now();
};

/** The caller holds the app's lock. */
export async function dropExpiredData(app: App): Promise<void> {
  if (!hasExpiredData(app) || readAppState(app).restore) return;
  await ensureProvisioned(app);
  removeForGood(replacedFile(app));
  await sweep(app);
}

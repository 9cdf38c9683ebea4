import * as v from 'valibot';
import { appScript, ensureProvisioned } from '../../../deploy/as-app/app-user.ts';
import type { Change } from '../../../deploy/change/change.ts';
import { ensureSoundRepo } from '../../../deploy/change/sound-repo.ts';
import { settingsOf } from '../../../deploy/plan/environment.ts';
import { finishRetiring, retire } from '../../../deploy/rollout/retire.ts';
import { markSound } from '../../../host/git/damage.ts';
import { setDefaultBranch } from '../../../host/git/repo.ts';
import { ask } from '../../../host/spool/ask.ts';
import { PaasError } from '../../../lib/errors.ts';
import { flushDisk } from '../../../lib/system/disk.ts';
import { remove } from '../../../lib/system/files.ts';
import { type App, readAppState, withOwnData, writeAppState } from '../../../state/app.ts';
import { readInstances } from '../../../state/instances.ts';
import { ADDON_NAMES } from '../../../state/names.ts';
import { readLogins, writeLogins } from '../../../state/registry-logins.ts';
import { liveRecord } from '../../../state/releases.ts';
import { readState, writeState } from '../../../state/store.ts';
import { Addon, readAddons, writeAddons } from '../../addons/records.ts';
import { stopAddons } from '../../addons/servers.ts';
import { folderOfSet, keep, swapIn, sweepSets } from '../../data-sets/sets.ts';
import { DATA_FOLDERS } from '../archive/manifest.ts';
import { setRefs } from '../archive/repo-part.ts';
import { DataSet } from './replaced.ts';
import script from './restore.sh?raw';

/** All that it takes to finish a restore, written before the state says that it has taken effect. */
const Plan = v.object({ incoming: DataSet, replaced: DataSet, hadData: v.boolean() });

export type Plan = v.InferOutput<typeof Plan>;

export const writePlan = (app: App, plan: Plan): void => writeState(app.paths.restorePlan, plan);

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
  const [incoming, replaced] = [plan.incoming.folder, plan.replaced.folder];
  await appScript(app, script, 'end_old_users', app.paths.dataFolder, folderOfSet(app, incoming));
  await swapIn(app, { incoming, replaced, names: DATA_FOLDERS, leavesLinks: true });
  writeAddons(withOwnData(app), addons);
  const { logins } = plan.incoming.manifest;
  if (logins) writeLogins(app, { ...logins, ...readLogins(app) });
  if (plan.hadData) keep(app, 'app', plan.replaced);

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
  const phase = readAppState(app).restore?.phase;
  // Its plan is written just before it begins, and removed just after it has ended.
  if (!phase) remove(app.paths.restorePlan);
  if (phase === 'loading') await abandonRestore(app);
}

/** The app has not seen any of it. */
export async function abandonRestore(app: App): Promise<void> {
  await ensureProvisioned(app);
  await stopAddons(app, ADDON_NAMES, readAddons(app));
  await end(app);
}

async function end(app: App): Promise<void> {
  // First, since on a full disk the state could not be written.
  await sweepSets(app);
  writeAppState(app, { ...readAppState(app), restore: undefined });
  for (const file of [app.paths.restorePlan, app.paths.draftAddons, app.paths.staging]) remove(file);
}

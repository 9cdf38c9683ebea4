import { existsSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { ensureProvisioned, flushData } from '../../../deploy/as-app/app-user.ts';
import type { Change } from '../../../deploy/change/change.ts';
import { ensureSoundRepo } from '../../../deploy/change/sound-repo.ts';
import { unfinishedRestore } from '../../../deploy/change/unfinished-restore.ts';
import { createIfMissing, destroyApp, isOccupied } from '../../../deploy/flows/create-destroy.ts';
import { deployCommit } from '../../../deploy/flows/deploy.ts';
import { shareUsers } from '../../../deploy/flows/previews.ts';
import { restartApp, stopApp } from '../../../deploy/flows/restart-stop-scale.ts';
import { recover } from '../../../deploy/recovery/take-app.ts';
import { withClaims } from '../../../deploy/rollout/traffic/claims.ts';
import { isConnected, markSound } from '../../../host/git/damage.ts';
import { explain, PaasError, withHint } from '../../../lib/errors.ts';
import { diskSpace, keepingFree } from '../../../lib/system/disk.ts';
import { ensureFolder, remove } from '../../../lib/system/files.ts';
import { formatTime } from '../../../lib/text/format.ts';
import {
  appExists,
  type AppState,
  isOnOtherData,
  persistedPaths,
  readAppState,
  writeAppState,
} from '../../../state/app.ts';
import { typed } from '../../../state/host.ts';
import { parentOf } from '../../../state/names.ts';
import { liveRecord } from '../../../state/releases.ts';
import { assertInstalled } from '../../addons/kinds/index.ts';
import { deployImage, keptSource } from '../../containers/deploy-image.ts';
import { assertContainersAllowed } from '../../containers/podman/engine.ts';
import { folderOfSet, KEPT_DAYS, newSetName } from '../../data-sets/sets.ts';
import type { Manifest } from '../archive/manifest.ts';
import { readArchive } from '../archive/read.ts';
import { addObjects, assertSettable } from '../archive/repo-part.ts';
import { StagedParts } from '../archive/staged-parts.ts';
import { describeApp } from '../contents.ts';
import { restoredState, warnOfSharers, withoutTakenNames } from './config.ts';
import { loadBeside, loadedOrigin, setAsideCorruptState } from './load.ts';
import { type DataSet, readReplaced, REPLACED_ID } from './replaced.ts';
import { abandonRestore, type Plan, writePlan } from './switch.ts';

/** What a restore leaves free for the apps that run. */
const KEEP_FREE_BYTES = 16 * 1024 * 1024;

/** Gives the set to restore, and the parts to load into it if it is not there yet. */
type Fetch = (change: Change, check: () => void) => Promise<{ set: DataSet; parts?: StagedParts }>;

export function restoreArchive(
  change: Change,
  input: Readable,
  onBytes: (count: number) => void,
): Promise<void> {
  return restore(change, async ({ app, signal }, check) => {
    remove(app.paths.staging);
    ensureFolder(app.paths.staging, 0o700);
    const parts = new StagedParts(app.paths.staging);
    const manifest = await readArchive(input, parts, (count) => (check(), onBytes(count)), signal);
    return { set: { folder: newSetName(), manifest }, parts };
  });
}

/** Trades the app for what the last restore replaced. */
export function restoreReplaced(change: Change): Promise<void> {
  return restore(change, async ({ app }) => {
    const set = readReplaced(app);
    if (!set)
      throw new PaasError(`${app.name} has no data that a restore replaced in the last ${KEPT_DAYS} days`);
    // After a `destroy`, only the data is left.
    const { commit, refs } = set.manifest;
    const tips = [...Object.values(refs), ...(commit ? [commit] : [])];
    const hasRepo =
      appExists(app) && (tips.length === 0 || (await isConnected(app.paths.repo, ...new Set(tips))));
    return {
      set: hasRepo
        ? set
        : { ...set, manifest: { ...set.manifest, commit: null, refs: {}, containers: undefined } },
    };
  });
}

async function restore(asked: Change, fetch: Fetch): Promise<void> {
  const change = { ...asked, isRestore: true };
  const { app } = change;
  if (parentOf(app.name) && !change.isMove)
    throw new PaasError('a preview cannot be restored', 'Choose the name of an app.');
  const [existed, hadData] = [appExists(app), isOccupied(app) && !change.isMove];
  const keepFree = Math.min(KEEP_FREE_BYTES, diskSpace(app.host.root).size / 20);
  const disks = [
    app.host.paths.account,
    existsSync(app.paths.dataFolder) ? app.paths.dataFolder : app.host.paths.data,
  ];
  let plan: Plan | undefined;
  try {
    await keepingFree(disks, keepFree, change.signal, async (signal, check) => {
      const watched = { ...change, signal };
      const { set, parts } = await fetch(watched, check);
      plan = await begin(watched, set, parts, hadData);
      await loadAndCommit(watched, plan, parts);
    });
  } catch (error) {
    if (!plan || readAppState(app).restore?.phase !== 'committed') {
      remove(app.paths.staging);
      if (!existed && appExists(app)) {
        await abandonRestore(app);
        await destroyApp(change, !hadData, { keepBackups: true });
      }
      throw withHint(
        error,
        `Nothing was changed${existed ? `: ${app.name} stays as it was, with its data` : ''}.`,
      );
    }
  }
  if (plan) await complete(change, plan);
}

async function begin(
  change: Change,
  incoming: DataSet,
  parts: StagedParts | undefined,
  hadData: boolean,
): Promise<Plan> {
  const { app, report } = change;
  const { manifest } = incoming;
  for (const name of manifest.addons) assertInstalled(app.host, name);
  if (manifest.containers) assertContainersAllowed(app);
  report.step(`Restoring ${manifest.app} of ${formatTime(manifest.createdAt)} as ${app.name}`);
  await setAsideCorruptState(change);
  await createIfMissing(app);
  if (readAppState(app).restore) throw unfinishedRestore(app);
  await ensureSoundRepo(change);
  const replaced = { folder: newSetName('-replaced'), manifest: (await describeApp(app)).manifest };
  if (parts)
    await addObjects(
      app.paths.repo,
      parts.read('repo.pack', { forTheLastTime: true }),
      manifest,
      change.signal,
    );
  await assertSettable(app.paths.repo, manifest.refs);
  markSound(app.paths.repo);
  const plan = { incoming, replaced, hadData };
  writePlan(app, plan);
  writeAppState(app, { ...readAppState(app), restore: { phase: 'loading' } });
  return plan;
}

/** If there is a release to lose, the restored one has to prove itself first, as in any deploy. */
async function loadAndCommit(
  change: Change,
  { incoming: set }: Plan,
  parts: StagedParts | undefined,
): Promise<void> {
  const { app } = change;
  await ensureProvisioned(app);
  const incoming = await loadBeside(change, set, parts);
  const containers = await loadedOrigin(change, set.manifest, parts);
  await flushData(app);
  const current = readAppState(app);
  const next: AppState = {
    ...withClaims(incoming, current, restoredState(incoming, current, set.manifest)),
    containers,
    restore: { phase: 'committed' },
    restoredAt: new Date().toISOString(),
  };
  change.signal.throwIfAborted();
  if (!current.live || !hadRelease(set.manifest)) return writeAppState(app, { ...next, live: null });
  const alsoKept =
    incoming.data.persisted !== app.paths.persisted
      ? []
      : persistedPaths(current, liveRecord(app, current)?.release.build);
  await deploy(incoming, next, set.manifest, alsoKept);
}

const hadRelease = ({ commit, containers }: Manifest): boolean =>
  commit !== null || containers?.kind === 'image';

async function deploy(
  change: Change,
  state: AppState,
  manifest: Manifest,
  alsoKept: string[] = [],
): Promise<void> {
  const restoring = {
    summary: `Restore ${manifest.app} of ${formatTime(manifest.createdAt)}`,
    persisted: [...(manifest.persisted ?? []), ...alsoKept],
  };
  const { commit, branch } = manifest;
  const from = await withoutTakenNames(change, state, commit);
  if (!isOnOtherData(change)) writeAppState(change.app, from);
  await (commit
    ? deployCommit(change, commit, { branch, from, restoring })
    : deployImage(change, keptSource(from.containers), { from, restoring }));
}

/** From here on the restore holds, whatever else fails. */
async function complete(change: Change, { incoming: { manifest }, replaced, hadData }: Plan): Promise<void> {
  const { app, report } = change;
  await recover(change).catch((error: unknown) => {
    throw withHint(
      error,
      `The restore has taken effect. Once that is fixed: ${typed(app.host, `start ${app.name}`)}`,
    );
  });
  // Previews move with their own users.
  if (!change.isMove)
    await shareUsers(change, replaced.manifest.users).catch((error: unknown) =>
      report.warn(explain(error).message),
    );
  warnOfSharers(change, replaced.manifest.places?.addons ?? []);
  if (hadData) {
    report.info(
      `The data that this replaced is kept for ${KEPT_DAYS} days, or until the next restore, in ${folderOfSet(app, replaced.folder)}`,
    );
    report.info(
      `To go back to it: ${typed(app.host, `restore ${app.name} --from ${REPLACED_ID} --confirm ${app.name}`)}`,
    );
  }
  if (!hadRelease(manifest)) return report.line(`${app.name} had no release yet; deploy it with git push.`);
  const state = readAppState(app);
  try {
    if (!state.live) await deploy(change, state, manifest);
    else if (!manifest.stopped) await restartAtUsualPath(change);
  } catch (error) {
    const retry = typed(app.host, `${state.live ? 'restart' : 'deploy'} ${app.name}`);
    throw withHint(error, `The repo, config and data are restored. Once that is fixed: ${retry}`);
  }
  if (!manifest.stopped) return;
  await stopApp(change);
  report.line(`${app.name} is stopped, as it was when the backup was made.`);
}

/** The processes reach their data through a link by now, and should not note that path anywhere. */
function restartAtUsualPath(change: Change): Promise<void> {
  change.report.step('Restarting with the usual DATA_ROOT');
  return restartApp(change);
}

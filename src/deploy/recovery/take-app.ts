import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { HEADS } from '../../host/git/repo.ts';
import { pendingPushFile, undoPendingPush } from '../../host/git/transport.ts';
import { explain } from '../../lib/errors.ts';
import { diskSpace, lowWater } from '../../lib/system/disk.ts';
import { remove } from '../../lib/system/files.ts';
import { awaitLock, tryLock } from '../../lib/system/lock.ts';
import { type App, appExists, readAppState } from '../../state/app.ts';
import { buildFolder, CHECKOUT } from '../../state/paths.ts';
import { liveRecord } from '../../state/releases.ts';
import { wipeAsApp } from '../as-app/app-user.ts';
import { closeOpenRecords } from '../change/attempt.ts';
import { type Change, markAsUnfinished, unattended } from '../change/change.ts';
import { ensureSoundRepo } from '../change/sound-repo.ts';
import { extras, type Recovery } from '../interfaces/extras.ts';
import { concludeRename, followRename } from '../rename/move.ts';
import { reconcileProcesses } from '../rollout/reconcile.ts';

/** All that can be left undone, in the order in which it is put right. */
const recoveries = (): (Recovery & { endsRename?: boolean })[] => [
  { run: followRename, isPrerequisite: true },
  { run: ({ app }) => closeOpenRecords(app, readAppState(app)), isPrerequisite: true },
  ...extras().recoveries.beforeProcesses,
  { run: reconcileProcesses },
  ...extras().recoveries.afterProcesses,
  { run: undoPush },
  { run: (change) => concludeRename(change, takeApp), endsRename: true },
];

interface TakeOptions {
  /** How long to wait for another holder. */
  seconds?: number;
  onWait?: () => void;
  /** For work that may be the fix for an app which cannot be recovered. */
  evenIfBroken?: boolean;
}

/**
 * The one way to hold an app. It locks the app, recovers it if a change was cut short, and then does the work.
 * Returns false, and does nothing, if the app did not come free in time.
 */
export async function takeApp(
  app: App,
  work: (change: Change) => Promise<unknown> | void,
  { seconds = Infinity, onWait, evenIfBroken }: TakeOptions = {},
): Promise<boolean> {
  const unlock = await (seconds === Infinity
    ? awaitLock(app.paths.lock, onWait)
    : tryLock(app.paths.lock, seconds));
  if (!unlock) return false;
  try {
    await recoverIfCutShort(app).catch((error: unknown) => {
      if (!evenIfBroken) throw error;
    });
    await work(unattended(app));
    return true;
  } finally {
    unlock();
  }
}

/** True as well while a change is still running. The marker is on /run, so what outlasts a boot counts by itself. */
export function isUnfinished(app: App): boolean {
  const { change, repo, renaming, replacing, restorePlan } = app.paths;
  return [change, pendingPushFile(repo), renaming, replacing, restorePlan].some((note) => existsSync(note));
}

/** For a holder of the app. */
export async function recoverIfCutShort(app: App): Promise<void> {
  if (isUnfinished(app)) await recoverNow({ app });
}

/** For a holder whose change, if any, is over. The app stays marked until a recovery succeeds. */
export async function recoverNow({ app }: { app: App }): Promise<void> {
  markAsUnfinished(app);
  remove(app.paths.staging);
  try {
    if (appExists(app)) await recover(unattended(app)).catch((error: unknown) => retryWithRoom(app, error));
  } catch (error) {
    markAsUnfinished(app, explain(error).message);
    throw error;
  }
  remove(app.paths.change);
}

/** On a full disk, a recovery needs the room that the failed build took. */
async function retryWithRoom(app: App, error: unknown): Promise<void> {
  if (diskSpace(app.host.root).free >= lowWater(app.host.root)) throw error;
  await wipeAsApp(app, join(buildFolder(app.paths, readAppState(app).nextBuild), CHECKOUT));
  await recover(unattended(app));
}

/** Within a change, makes everything match the written state. A rename that is `onTrial` can still be undone. */
export async function recover(change: Change, { onTrial = false } = {}): Promise<void> {
  const failures: unknown[] = [];
  for (const { run, isPrerequisite, endsRename } of recoveries()) {
    if (endsRename && (onTrial || failures.length > 0)) continue;
    try {
      await run(change);
    } catch (error) {
      failures.push(error);
      if (isPrerequisite) break;
    }
  }
  if (failures.length > 0) throw failures[0];
}

/** Sets back the branches of a push that was not deployed, so that it can be pushed again. */
async function undoPush(change: Change): Promise<void> {
  const { app } = change;
  if (!existsSync(pendingPushFile(app.paths.repo))) return;
  const state = readAppState(app);
  const live = liveRecord(app, state);
  await ensureSoundRepo(change);
  await undoPendingPush(app.paths.repo, live && { ref: `${HEADS}${state.branch}`, commit: live.commit });
}

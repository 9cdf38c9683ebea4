import { existsSync } from 'node:fs';
import { appScript } from '../../deploy/as-app/app-user.ts';
import { unattended } from '../../deploy/change/change.ts';
import { recover } from '../../deploy/recovery/change-app.ts';
import { settleUnderItsName } from '../../deploy/rename/move.ts';
import { isAsleep } from '../../deploy/rollout/asleep.ts';
import { finishRetiring } from '../../deploy/rollout/retire.ts';
import { deliverAlerts } from '../../extras/monitoring/alerts/deliver.ts';
import { supervisorOf } from '../../host/supervisor/index.ts';
import { explain } from '../../lib/errors.ts';
import { remove } from '../../lib/system/files.ts';
import { ifUnlocked, withLock } from '../../lib/system/lock.ts';
import { forEachAtMost } from '../../lib/system/wait.ts';
import nodeModules from '../../runtimes/javascript/node-modules.sh?raw';
import { type App, appExists, listApps, readAppState } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';
import { readInstances } from '../../state/instances.ts';
import { liveRecord } from '../../state/releases.ts';
import { keepCertificates } from './every-minute.ts';
import { discardUnfinishedBuild, emptyTrash, prune } from './prune.ts';
import { keepHouse } from './repo.ts';

const RESUME_AT_ONCE = 4;

/** The work after a change that nobody should have to wait for. */
export async function tidy(app: App): Promise<void> {
  const deliver = (): Promise<void> => deliverAlerts(app.host, [app.name, null]);
  // The second time is for what the tidying itself has to tell.
  await Promise.allSettled([deliver(), appExists(app) && putInOrder(app)]);
  await deliver();
}

async function putInOrder(app: App): Promise<void> {
  const retired = readInstances(app).filter((instance) => instance.retired);
  await Promise.allSettled([
    finishRetiring(app, retired),
    // Whoever holds the lock recovers the app too, and has a janitor of their own.
    ifUnlocked(app.paths.lock, 0.2, () => recoverAndPrune(app)),
    readyNextBuild(app),
    ...(app.host.acme ? [keepCertificates(app)] : []),
  ]);
  if (existsSync(app.paths.launch)) await emptyTrash(app);
  if (existsSync(app.paths.launch) && supervisorOf(app.host).hasContainerFiles(app))
    await ifUnlocked(app.paths.lock, 0.2, () => tidyImages(app));
  await keepHouse(app);
}

/** After the old containers have ended, which hold on to their images, to podman and to the doors. */
async function tidyImages(app: App): Promise<void> {
  if (!appExists(app)) return;
  // Closing the doors ends a process that podman would be kept for.
  if (app.host.cluster)
    await (await import('../../extras/cluster/chores.ts')).tidyCluster(app).catch(() => {});
  await (await import('../../extras/containers/prune-images.ts')).pruneImages(app);
}

async function readyNextBuild(app: App): Promise<void> {
  const modules = liveRecord(app, readAppState(app))?.release.build.nodeModules;
  if (modules) await appScript(app, nodeModules, 'make_spare', modules.cache, modules.method);
}

async function recoverAndPrune(app: App): Promise<void> {
  await recover(app).catch(async () => {
    // On a full disk, settling needs the room that the failed build took.
    await discardUnfinishedBuild(app);
    await recover(app);
  });
  await prune(app);
}

/** Starts what was running before a boot. Returns the apps that could not be started. */
export async function resumeApps(host: Host): Promise<string[]> {
  const failed: string[] = [];
  const apps = listApps(host);
  // A request settles the one that it is for, so these can wait.
  const sleeping = new Set(apps.filter(isAsleep));
  await forEachAtMost(
    RESUME_AT_ONCE,
    [...apps.filter((app) => !sleeping.has(app)), ...sleeping],
    async (app) => {
      try {
        await withLock(app.paths.lock, () =>
          settleUnderItsName(unattended(app)).then(() => remove(app.paths.change)),
        );
      } catch (error) {
        console.error(`${app.name}: ${explain(error).message}`);
        failed.push(app.name);
      }
    },
  );
  return failed;
}

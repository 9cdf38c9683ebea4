import { existsSync } from 'node:fs';
import { unattended } from '../../deploy/change/change.ts';
import { isAsleep, whileNoneWakes } from '../../deploy/rollout/asleep.ts';
import { settle } from '../../deploy/rollout/settle.ts';
import { askForHost } from '../../host/spool/ask.ts';
import { remove } from '../../lib/system/files.ts';
import { ifUnlocked } from '../../lib/system/lock.ts';
import type { App } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';
import { readHistory } from '../../state/releases.ts';
import { markGarbage, Repository } from './images/registry-client.ts';
import { spreadInstances } from './run/door-plan.ts';
import { closeIdleDoors, hasDoors } from './run/doors.ts';
import { collectLogs } from './run/logs.ts';

/** Removes the images that no kept release has. The caller holds the app's lock, so none is being sent. */
async function pruneRegistry(app: App): Promise<void> {
  const wanted = readHistory(app).flatMap(({ release }) => [
    ...Object.values(release?.cluster?.images ?? {}),
    release?.cluster?.folder?.base.digest,
  ]);
  const repository = new Repository(app);
  for (const digest of await repository.digests()) {
    if (wanted.includes(digest)) continue;
    markGarbage(app.host);
    await repository.removeImage(digest);
  }
}

/** After the old processes have ended. The caller holds the app's lock. */
export async function tidyCluster(app: App): Promise<void> {
  await whileNoneWakes(app, () => closeIdleDoors(app));
  if (app.host.cluster) await pruneRegistry(app);
}

/** Frees the layers of removed images, at a moment when no app is sending one. */
export async function collectRegistryGarbage(host: Host): Promise<void> {
  if (!existsSync(host.paths.registryGarbage)) return;
  await ifUnlocked(host.paths.registryLock, 0, () => {
    remove(host.paths.registryGarbage);
    return askForHost(host, { do: 'collect-garbage' });
  });
}

/** Saves the nodes' logs. Also settles an app that could not be, after a boot or a failed change, because Docker was away. */
export async function keepOnCluster(app: App): Promise<void> {
  if (!existsSync(app.paths.onCluster)) return;
  await collectLogs(app);
  const hasFallenAsleep = isAsleep(app) && spreadInstances(app).length === 0;
  if (hasDoors(app) && !existsSync(app.paths.change) && !hasFallenAsleep) return;
  await ifUnlocked(app.paths.lock, 0, async () => {
    await settle(unattended(app));
    remove(app.paths.change);
    await whileNoneWakes(app, () => closeIdleDoors(app));
  });
}

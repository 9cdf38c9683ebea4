import { existsSync } from 'node:fs';
import type { Change } from '../../deploy/change/change.ts';
import { recoverNow, takeApp } from '../../deploy/recovery/take-app.ts';
import { isAsleep, whileNoneWakes } from '../../deploy/rollout/asleep.ts';
import { askForHost } from '../../host/spool/ask.ts';
import { supervisorOf } from '../../host/supervisor/index.ts';
import { remove } from '../../lib/system/files.ts';
import { ifUnlocked } from '../../lib/system/lock.ts';
import { ifFree } from '../../server/chores/chore.ts';
import type { App } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';
import { OUTER_RELAY } from '../../state/instances.ts';
import { readHistory } from '../../state/releases.ts';
import { markGarbage, Repository } from './images/registry-client.ts';
import { collectLogs } from './run/logs.ts';
import { clusterInstances } from './run/relay-plan.ts';
import { closeIdleRelays, hasRelays } from './run/relays.ts';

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

/** After the old processes have ended. */
export async function clearUpCluster(app: App): Promise<void> {
  if (!app.host.cluster || !supervisorOf(app.host).hasContainerFiles(app)) return;
  await ifFree(app, async () => {
    await whileNoneWakes(app, () => closeIdleRelays(app));
    await pruneRegistry(app);
  });
}

/** Frees the layers of removed images, at a moment when no app is sending one. */
export async function collectRegistryGarbage(host: Host): Promise<void> {
  if (!host.cluster || !existsSync(host.paths.clusterRegistryGarbage)) return;
  await ifUnlocked(host.paths.clusterRegistryLock, 0, () => {
    remove(host.paths.clusterRegistryGarbage);
    return askForHost(host, { do: 'collect-garbage' });
  });
}

/** Saves the nodes' logs. Also opens or closes the relays, if they do not fit what runs. */
export async function keepOnCluster(app: App): Promise<void> {
  if (!app.host.cluster || !existsSync(app.paths.onCluster)) return;
  await collectLogs(app);
  const hasFallenAsleep = isAsleep(app) && clusterInstances(app).length === 0;
  const isOpen = hasRelays(app) && supervisorOf(app.host).isKeptRunning(app, OUTER_RELAY);
  if (isOpen && !hasFallenAsleep) return;
  const putRight = async (change: Change): Promise<void> => {
    await recoverNow(change);
    await whileNoneWakes(app, () => closeIdleRelays(app));
  };
  await takeApp(app, putRight, { seconds: 0 });
}

/** For an app that is gone. */
export function abandonImages({ host }: App): void {
  if (host.cluster) markGarbage(host);
}

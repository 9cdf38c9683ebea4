import { takeApp } from '../../deploy/recovery/take-app.ts';
import { isAsleep } from '../../deploy/rollout/asleep.ts';
import { supervisorOf } from '../../host/supervisor/index.ts';
import { ifUnlocked } from '../../lib/system/lock.ts';
import { ifFree } from '../../server/chores/chore.ts';
import type { App } from '../../state/app.ts';
import { activeInstances } from '../../state/instances.ts';
import { hasEngine } from './podman/engine.ts';
import { stopIdleEngine } from './podman/idle.ts';

/** Sleep leaves podman behind, and a `run` or a backup starts it for an app that is stopped. */
export async function stopLeftEngine(app: App): Promise<void> {
  if (!hasEngine(app) || activeInstances(app).length > 0) return;
  const stop = (): Promise<void> =>
    ifUnlocked(app.paths.wakeLock, 0, () => stopIdleEngine(app, { isAsleep: isAsleep(app) }));
  await takeApp(app, stop, { seconds: 0 });
}

/** After the old containers have ended, which hold on to their images and to podman. */
export async function clearUpImages(app: App): Promise<void> {
  if (supervisorOf(app.host).hasContainerFiles(app))
    await ifFree(app, async () => (await import('./prune-images.ts')).pruneImages(app));
}

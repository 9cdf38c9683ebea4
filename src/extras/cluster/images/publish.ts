import type { Attempt } from '../../../deploy/change/attempt.ts';
import type { ParsedRelease } from '../../../deploy/plan/environment.ts';
import { withSharedLock } from '../../../lib/system/lock.ts';
import type { AppState } from '../../../state/app.ts';
import { APP_IMAGE } from '../../../state/containers.ts';
import { makeFolderImage } from './folder-image.ts';
import { sendImage } from './push.ts';

/** Fills in the images of a release that is to run on the cluster. Nodes can pull them once this returns. */
export async function publishImages(attempt: Attempt, state: AppState, parsed: ParsedRelease): Promise<void> {
  const { app, report } = attempt;
  const { release } = parsed;
  const { cluster, build, services } = release;
  if (!cluster) return;
  report.step('Sending the image to the cluster');
  await withSharedLock(app.host.paths.clusterRegistryLock, async () => {
    if (!build.containers) return Object.assign(cluster, await makeFolderImage(attempt, state, parsed));
    const keys = services?.flatMap(({ name, image }) => (cluster.spread.includes(name) ? image : [])) ?? [
      APP_IMAGE,
    ];
    for (const [key, image] of Object.entries(build.containers.images))
      if (keys.includes(key)) cluster.images[key] = await sendImage(attempt, image);
  });
}

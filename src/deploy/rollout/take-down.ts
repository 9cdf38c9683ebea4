import { stopAddons } from '../../extras/addons/servers.ts';
import { recordServices } from '../../extras/cluster/placing.ts';
import { closeIdleDoors } from '../../extras/cluster/run/doors.ts';
import { endContainers } from '../../extras/containers/podman/engine.ts';
import { removeForGood } from '../../lib/system/files.ts';
import { type App, withOwnData } from '../../state/app.ts';
import { readInstances } from '../../state/instances.ts';
import { ADDON_NAMES } from '../../state/names.ts';
import { scheduleCron } from '../cron/jobs.ts';
import { whileNoneWakes } from './asleep.ts';
import { stopNow } from './retire.ts';

/** Ends all that runs for the app, and leaves its state as it is. */
export async function takeDown(app: App): Promise<void> {
  await scheduleCron(withOwnData(app), undefined);
  await recordServices(app);
  await whileNoneWakes(app, () => stopNow(app, readInstances(app)));
  await closeIdleDoors(app);
  await endContainers(app);
  await stopAddons(app, ADDON_NAMES);
}

/** What /run holds under a name that no app has any more. */
export function forgetRunState({ paths }: App): void {
  for (const path of [paths.instances, paths.awake, paths.lastSleep, paths.troubles]) removeForGood(path);
}

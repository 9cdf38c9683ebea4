import { removeForGood } from '../../lib/system/files.ts';
import { type App, withOwnData } from '../../state/app.ts';
import { readInstances } from '../../state/instances.ts';
import { scheduleCron } from '../cron/jobs.ts';
import { extras } from '../interfaces/extras.ts';
import { recordRunning } from '../runners/processes.ts';
import { whileNoneWakes } from './asleep.ts';
import { stopNow } from './retire.ts';

/** Ends all that runs for the app, and leaves its state as it is. */
export async function takeDown(app: App): Promise<void> {
  await scheduleCron(withOwnData(app), undefined);
  await recordRunning(app);
  await whileNoneWakes(app, () => stopNow(app, readInstances(app)));
  for (const stop of extras().teardown.stop) await stop(app);
}

/** What /run holds under a name that no app has any more. */
export function forgetRunState({ paths }: App): void {
  for (const path of [paths.instances, paths.awake, paths.lastSleep, paths.firing]) removeForGood(path);
}

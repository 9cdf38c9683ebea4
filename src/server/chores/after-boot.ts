import { recoverNow, takeApp } from '../../deploy/recovery/take-app.ts';
import { isAsleep } from '../../deploy/rollout/asleep.ts';
import { explain } from '../../lib/errors.ts';
import { forEachAtMost } from '../../lib/system/wait.ts';
import { listApps } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';
import { RECOVERIES_AT_ONCE } from './chore.ts';

/** Starts what was running before a boot. Returns the apps that could not be started. */
export async function resumeApps(host: Host): Promise<string[]> {
  const failed: string[] = [];
  const apps = listApps(host);
  // A request recovers the one that it is for, so these can wait.
  const sleeping = new Set(apps.filter(isAsleep));
  await forEachAtMost(
    RECOVERIES_AT_ONCE,
    [...apps.filter((app) => !sleeping.has(app)), ...sleeping],
    async (app) => {
      try {
        await takeApp(app, recoverNow);
      } catch (error) {
        console.error(`${app.name}: ${explain(error).message}`);
        failed.push(app.name);
      }
    },
  );
  return failed;
}

import { ask } from '../../host/spool/ask.ts';
import { explain } from '../../lib/errors.ts';
import { type App, type AppState, readAppState } from '../../state/app.ts';
import { activeInstances, type Instance, isWeb, without } from '../../state/instances.ts';
import { liveRecord, type Release } from '../../state/releases.ts';
import { ensureProvisioned } from '../as-app/app-user.ts';
import { guardPorts } from '../as-app/ports.ts';
import type { Change } from '../change/change.ts';
import { scheduleCron } from '../cron/jobs.ts';
import { extras } from '../interfaces/extras.ts';
import { parseRelease } from '../plan/environment.ts';
import { type Formation, withoutWeb } from '../plan/formation.ts';
import { recordRunning, statusOf } from '../runners/processes.ts';
import { brokenInstances, runnerOf } from '../runners/runners.ts';
import { isAsleepWith, markAsleep, readLastSleep, whileNoneWakes } from './asleep.ts';
import { relink } from './persist/persist.ts';
import { placeFormation } from './placement.ts';
import { finishRetiring, makeRoom, retire, stopNow } from './retire.ts';
import { rollOut } from './steps.ts';
import { pointAtSlot, pointEarlierRoutings } from './traffic/switch.ts';

/** Makes the processes, the cron jobs and the traffic match the written state. */
export const reconcileProcesses = (change: Change): Promise<void> =>
  whileNoneWakes(change.app, () => matchState(change));

async function matchState(change: Change): Promise<void> {
  const { app } = change;
  const state = readAppState(app);
  const live = liveRecord(app, state);
  await recordRunning(app);
  // Also for an app with no process: after an uninstall, nginx cannot read its files until then.
  if (live) await ensureProvisioned(app);
  const planned = live && (await placeFormation(app, state, parseRelease(live.release)));
  const sleeps = isAsleepWith(app, planned?.routing);
  const formation = planned && sleeps ? withoutWeb(planned) : planned;
  if (formation) {
    await relink(change, state, formation.release.build).catch((error) =>
      change.report.warn(explain(error).message),
    );
    await guardPorts(app, formation.settings, change.report.warn);
    await stopBroken(app, state, formation.release);
    await makeRoom(change, formation.instances);
    await rollOut({ change, formation, purpose: 'recovery' }, await withoutEnded(app, formation));
    pointAtSlot(app, formation);
  } else
    await stopNow(
      app,
      activeInstances(app).filter((instance) => !isWeb(instance)),
    );
  await scheduleCron(change, formation);
  // Also without any, since a `ports:add` may have been cut short.
  await extras().followPorts(change, state, formation);
  // Asked even if it looks right: a request of the interrupted change may still be in the spool.
  await ask(app, { do: 'route', routing: formation?.routing ?? null });
  if (formation) pointEarlierRoutings(app, formation);
  const draining = retire(
    app,
    without(activeInstances(app), formation?.instances ?? []),
    formation?.settings.PAAS_DRAIN_TIMEOUT ?? 0,
  );
  await finishRetiring(app, draining, { hurry: true });
  if (sleeps) markAsleep(app, readLastSleep(app));
}

/** What is recorded as running. Only where the order of starts matters is the supervisor asked whether it does. */
async function withoutEnded(app: App, { release, instances }: Formation): Promise<Instance[]> {
  const statuses = release.services ? await statusOf(app, instances) : [];
  return without(
    activeInstances(app),
    instances.filter((_, index) => statuses[index]?.state === 'stopped'),
  );
}

async function stopBroken(app: App, state: AppState, release: Release): Promise<void> {
  const broken = await brokenInstances(app, state, release);
  await stopNow(
    app,
    broken.map(({ instance }) => instance),
  );
  if (broken.length > 0) await runnerOf(app, release).repair?.();
}

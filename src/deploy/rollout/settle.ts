import { existsSync } from 'node:fs';
import { startAddons } from '../../extras/addons/servers.ts';
import { recordServices } from '../../extras/cluster/placing.ts';
import { pendingPushFile, undoPendingPush } from '../../host/git/transport.ts';
import { ask } from '../../host/spool/ask.ts';
import { explain } from '../../lib/errors.ts';
import { type App, type AppState, readAppState } from '../../state/app.ts';
import { activeInstances, type Instance, isWeb, readInstances, without } from '../../state/instances.ts';
import { liveRecord, type LiveRecord } from '../../state/releases.ts';
import { ensureProvisioned } from '../as-app/app-user.ts';
import { guardPorts } from '../as-app/ports.ts';
import { closeOpenRecords } from '../change/attempt.ts';
import type { Change } from '../change/change.ts';
import { ensureSoundRepo } from '../change/sound-repo.ts';
import { scheduleCron } from '../cron/jobs.ts';
import { parseRelease, settingsOf } from '../plan/environment.ts';
import { type Formation, withoutWeb } from '../plan/formation.ts';
import { statusOf } from '../runners/processes.ts';
import { isAsleepWith, markAsleep, readLastSleep, whileNoneWakes } from './asleep.ts';
import { relink } from './persist/persist.ts';
import { placeFormation } from './placement.ts';
import { finishRetiring, makeRoom, retire, stopNow } from './retire.ts';
import { rollOut } from './steps.ts';
import { pointAtSlot, pointEarlierRoutings } from './traffic/switch.ts';

/** Makes everything match the written state, after a failure, a crash or a boot. */
export async function settle(change: Change): Promise<void> {
  const { app } = change;
  // A restore that has taken effect is finished before anything starts. Another is removed once its processes are.
  const phase = readAppState(app).restore?.phase;
  if (phase === 'committed')
    await (
      await import('../../extras/backup/restore/switch.ts')
    ).finishRestore(change, () => endEarlierReleases(app));
  const state = readAppState(app);
  const live = liveRecord(app, state);
  closeOpenRecords(app, state);
  // First, since the app may need them to boot; but it starts even if they do not.
  const addonFailure = await startAddons(change).catch(explain);
  try {
    await whileNoneWakes(app, () => settleProcesses(change, state, live));
  } finally {
    if (phase === 'loading')
      await (await import('../../extras/backup/restore/switch.ts')).abandonRestore(app);
    if (existsSync(pendingPushFile(app.paths.repo))) await ensureSoundRepo(change);
    await undoPendingPush(app.paths.repo, live && { ref: `refs/heads/${state.branch}`, commit: live.commit });
  }
  if (addonFailure) throw addonFailure;
}

async function endEarlierReleases(app: App): Promise<void> {
  const live = liveRecord(app, readAppState(app))?.release;
  const old = readInstances(app).filter(({ release }) => release !== live?.number);
  const active = retire(
    app,
    old.filter(({ retired }) => !retired),
    live ? settingsOf(live).PAAS_DRAIN_TIMEOUT : 0,
  );
  await finishRetiring(app, [...old.filter(({ retired }) => retired), ...active], { hurry: true });
}

async function settleProcesses(change: Change, state: AppState, live: LiveRecord | undefined): Promise<void> {
  const { app } = change;
  await recordServices(app);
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
    await makeRoom(change, formation.instances);
    await rollOut({ change, formation, purpose: 'recovery' }, await withoutEnded(app, formation));
    pointAtSlot(app, formation);
  } else
    await stopNow(
      app,
      activeInstances(app).filter((instance) => !isWeb(instance)),
    );
  await scheduleCron(change, formation);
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

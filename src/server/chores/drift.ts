import { existsSync } from 'node:fs';
import { alertKey, firingAlerts, reportState } from '../../deploy/alerts/firing.ts';
import { enqueue } from '../../deploy/alerts/outbox.ts';
import { type Change, isInFlux, runningChange } from '../../deploy/change/change.ts';
import { findDrift } from '../../deploy/recovery/drift.ts';
import { proveRecovered, STEADY_MS } from '../../deploy/recovery/prove.ts';
import { isUnfinished, recoverNow, takeApp } from '../../deploy/recovery/take-app.ts';
import { isMarkedAwake } from '../../deploy/rollout/asleep.ts';
import { finishRetiring } from '../../deploy/rollout/retire.ts';
import { PaasError } from '../../lib/errors.ts';
import { listFolder } from '../../lib/system/files.ts';
import { listed } from '../../lib/text/format.ts';
import { type App, appExists } from '../../state/app.ts';
import { audit } from '../../state/audit.ts';
import { typed } from '../../state/host.ts';
import { readInstances } from '../../state/instances.ts';

/** The chores after its change have had this long to end an old process. */
const OVERDUE_MS = 30_000;
const STOP_PATIENCE_SECONDS = 5;

/** Brings an app that has drifted back to its written state, and alerts either way. */
export async function correctDrift(app: App): Promise<void> {
  // There may be a thousand such, and whatever is wrong with one shows when it wakes.
  if (isAtRest(app) && !isUnfinished(app) && !isFiring(app)) return;
  if (isInFlux(app)) return;
  if (runningChange(app)) return tellOfDrift(app);
  const isWell = await alertOnFailure(app, async () => {
    const isFine = !isUnfinished(app) && !isFiring(app) && (await findDrift(app)).length === 0;
    return isFine || takeApp(app, repair, { seconds: 0 });
  });
  if (isWell) reportState(app, { event: 'recovery', ok: true, text: 'it runs as it should again.' });
  const overdue = readInstances(app).filter(
    ({ retired, stopTimeout }) => retired && retired.deadline + stopTimeout * 1000 + OVERDUE_MS < Date.now(),
  );
  await finishRetiring(app, overdue, { patience: STOP_PATIENCE_SECONDS });
}

/** Asleep, with nothing that runs. It opens no file. */
const isAtRest = (app: App): boolean =>
  existsSync(app.paths.lastSleep) &&
  !isMarkedAwake(app) &&
  !existsSync(app.paths.addons) &&
  listFolder(app.paths.instances).length === 0;

const isFiring = (app: App): boolean => firingAlerts(app).includes(alertKey('recovery'));

/** A build holds the app, and may do so for long. */
async function tellOfDrift(app: App): Promise<void> {
  const problems = await findDrift(app);
  if (problems.length === 0 || isInFlux(app) || !runningChange(app)) return;
  const text = `${listed(problems)}. The repair waits for a build. To end that: ${typed(app.host, `deploy:cancel ${app.name}`)}`;
  reportState(app, { event: 'recovery', ok: false, text });
}

async function repair(change: Change): Promise<unknown> {
  const { app } = change;
  if (!appExists(app)) return;
  const [problems, began] = [await findDrift(app), Date.now()];
  // A process that keeps crashing is no drift, and no end of the alert either.
  if (problems.length === 0) return proveRecovered(change, began - STEADY_MS);
  const finish = audit(app.host, {
    key: 'paas',
    command: 'start',
    app: app.name,
    detail: problems.join('; '),
  });
  try {
    await recoverNow(change);
    const left = await findDrift(app);
    if (left.length > 0) throw new PaasError(left.join('; '));
    await proveRecovered(change, began);
  } catch (error) {
    finish('failed');
    throw error;
  }
  finish('ok');
  const text = `${app.name}: the chores have repaired this: ${listed(problems)}.`;
  // Else the end of the alert tells it.
  if (!isFiring(app)) enqueue(app.host, { event: 'recovery', app: app.name, ok: true, text }, [app]);
}

export async function alertOnFailure<T>(app: App, recover: () => Promise<T>): Promise<T> {
  try {
    return await recover();
  } catch (error) {
    const text = `it does not run as it should, and could not be repaired. See: ${typed(app.host, 'doctor')}`;
    if (appExists(app)) reportState(app, { event: 'recovery', ok: false, text });
    throw error;
  }
}

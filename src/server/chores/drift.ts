import { existsSync } from 'node:fs';
import { alertKey, firingAlerts, reportState } from '../../deploy/alerts/firing.ts';
import { enqueue } from '../../deploy/alerts/outbox.ts';
import { type Change, runningChange } from '../../deploy/change/change.ts';
import { findDrift } from '../../deploy/recovery/drift.ts';
import { isUnfinished, recoverNow, takeApp } from '../../deploy/recovery/take-app.ts';
import { isAsleep } from '../../deploy/rollout/asleep.ts';
import { finishRetiring } from '../../deploy/rollout/retire.ts';
import { PaasError } from '../../lib/errors.ts';
import { waitUntil } from '../../lib/system/wait.ts';
import { listed } from '../../lib/text/format.ts';
import { nginxAnswers } from '../../nginx/running.ts';
import { type App, appExists } from '../../state/app.ts';
import { audit } from '../../state/audit.ts';
import { type Host, typed } from '../../state/host.ts';
import { readInstances } from '../../state/instances.ts';

/** The chores after its change have had this long to end an old process. */
const OVERDUE_MS = 30_000;
const STOP_PATIENCE_SECONDS = 5;

/** Brings an app that has drifted back to its written state, and alerts either way. */
export async function correctDrift(app: App): Promise<void> {
  if (runningChange(app)) return;
  await alertOnFailure(app, async () => {
    // There may be a thousand such, and whatever is wrong with one shows when it wakes.
    const rests = isAsleep(app) && readInstances(app).length === 0 && !existsSync(app.paths.addons);
    if (!isUnfinished(app) && (rests || (await findDrift(app)).length === 0)) return true;
    return takeApp(app, repair, { seconds: 0 });
  });
  const overdue = readInstances(app).filter(
    ({ retired, stopTimeout }) => retired && retired.deadline + stopTimeout * 1000 + OVERDUE_MS < Date.now(),
  );
  await finishRetiring(app, overdue, { patience: STOP_PATIENCE_SECONDS });
}

async function repair(change: Change): Promise<void> {
  const { app } = change;
  const problems = appExists(app) ? await findDrift(app) : [];
  if (problems.length === 0) return;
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
  } catch (error) {
    finish('failed');
    throw error;
  }
  finish('ok');
  // Else the end of the alert that is firing tells it.
  if (!firingAlerts(app).includes(alertKey('recovery')))
    enqueue(
      app.host,
      {
        event: 'recovery',
        app: app.name,
        ok: true,
        text: `${app.name}: ${listed(problems)}. That has been repaired.`,
      },
      [app],
    );
}

/** `recover` returns false if the app was busy, which tells nothing. */
export async function alertOnFailure(app: App, recover: () => Promise<boolean>): Promise<void> {
  try {
    if (await recover())
      reportState(app, { event: 'recovery', ok: true, text: 'it runs as it should again.' });
  } catch (error) {
    const text = `it does not run as it should, and could not be repaired. See: ${typed(app.host, 'doctor')}`;
    if (appExists(app)) reportState(app, { event: 'recovery', ok: false, text });
    throw error;
  }
}

/** Only its supervisor can start it, and somebody may have stopped it on purpose. */
export async function watchNginx(host: Host, apps: App[]): Promise<void> {
  const ok = await waitUntil(() => nginxAnswers(host), { timeoutMs: 3000, pauseMs: 250 });
  const text = ok
    ? 'nginx is running again.'
    : `nginx is not running, so no app can be reached. See: ${typed(host, 'doctor')}`;
  reportState(host, { event: 'nginx', ok, text }, apps);
}

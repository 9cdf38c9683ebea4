import { runningChange, unattended } from '../../deploy/change/change.ts';
import { destroyApp } from '../../deploy/flows/create-destroy.ts';
import { previewExpiry } from '../../deploy/flows/previews.ts';
import { changeApp } from '../../deploy/recovery/change-app.ts';
import { isAsleep } from '../../deploy/rollout/asleep.ts';
import { dropAddonLeftovers, hasAddonLeftovers } from '../../extras/addons/replace/replaced.ts';
import { dropExpiredData, hasExpiredData } from '../../extras/backup/restore/switch.ts';
import { isBackupDue } from '../../extras/backup/schedule.ts';
import { hasEngine } from '../../extras/containers/podman/engine.ts';
import { stopIdleEngine } from '../../extras/containers/podman/idle.ts';
import { resumeCalls } from '../../extras/forge/answer-calls.ts';
import { deliverAlerts } from '../../extras/monitoring/alerts/deliver.ts';
import { watchForTrouble } from '../../extras/monitoring/alerts/watch.ts';
import { takeSamples } from '../../extras/monitoring/metrics/take.ts';
import { sleepIfIdle } from '../../extras/sleep/fall-asleep.ts';
import { ask } from '../../host/spool/ask.ts';
import { explain } from '../../lib/errors.ts';
import { ifUnlocked } from '../../lib/system/lock.ts';
import { forEachAtMost } from '../../lib/system/wait.ts';
import { readRouted } from '../../nginx/installed.ts';
import { oversizedNginxLogs } from '../../nginx/logs.ts';
import { type App, appExists, listApps } from '../../state/app.ts';
import { audit } from '../../state/audit.ts';
import type { Host } from '../../state/host.ts';
import { activeInstances } from '../../state/instances.ts';
import { parentOf } from '../../state/names.ts';
import { renewCertificates, renewServerCertificates } from './certificates.ts';
import { dropLeftovers } from './leftovers.ts';
import { restartUnhealthy } from './watchdog.ts';

const SLEEP_AT_ONCE = 16;

async function rotateLogs(app: App): Promise<void> {
  if (oversizedNginxLogs(app).length > 0) await ask(app, { do: 'rotate-logs' });
}

async function removeIfExpired(app: App): Promise<void> {
  const isExpired = (): boolean => appExists(app) && (previewExpiry(app) ?? Infinity) < Date.now();
  if (!parentOf(app.name) || runningChange(app) || !isExpired()) return;
  await changeApp({ ...unattended(app), what: 'expiry' }, async (held) => {
    if (!isExpired()) return;
    const finish = audit(app.host, {
      key: 'paas',
      command: 'destroy',
      app: app.name,
      detail: 'PAAS_PREVIEW_TTL ran out',
    });
    await destroyApp(held, true);
    finish('ok');
  });
}

async function startDueBackup(app: App): Promise<void> {
  if (await isBackupDue(app)) await ask(app, { do: 'start-backups' });
}

async function dropReplacedData(app: App): Promise<void> {
  if (runningChange(app) || !(hasExpiredData(app) || hasAddonLeftovers(app))) return;
  await changeApp({ ...unattended(app), what: 'expiry' }, async () => {
    await dropExpiredData(app);
    await dropAddonLeftovers(app);
  });
}

/** Sleep leaves podman behind, and a `run` or a backup starts it for an app that is stopped. */
async function stopLeftEngine(app: App): Promise<void> {
  if (!hasEngine(app) || activeInstances(app).length > 0) return;
  await ifUnlocked(app.paths.lock, 0, () =>
    ifUnlocked(app.paths.wakeLock, 0, () => stopIdleEngine(app, { isAsleep: isAsleep(app) })),
  );
}

export async function keepCertificates(app: App): Promise<void> {
  const routed = readRouted(app);
  for (const [name, failure] of routed ? await renewCertificates(routed) : [])
    console.error(`${name}: ${failure}`);
}

/** The chores of every minute. A fault in one app stops none of them for the others. */
export async function maintain(host: Host): Promise<void> {
  const apps = listApps(host);
  const attempt = (app: App, chore: (app: App) => Promise<void>): Promise<void> =>
    chore(app).catch((error) => console.error(`${app.name}: ${explain(error).message}`));
  const forServer = (chore: () => Promise<void> | void): Promise<void> =>
    (async (): Promise<void> => chore())().catch((error) => console.error(explain(error).message));
  await forServer(() => takeSamples(host, apps));
  await forServer(() => watchForTrouble(host, apps));
  // Ahead of the watchdog, or the connection of a health check would count as use.
  await forEachAtMost(SLEEP_AT_ONCE, apps, (app) => attempt(app, sleepIfIdle));
  // All at once, because each unhealthy app takes many seconds to confirm.
  await Promise.all(apps.map((app) => attempt(app, restartUnhealthy)));
  for (const chore of [
    resumeCalls,
    startDueBackup,
    rotateLogs,
    dropReplacedData,
    stopLeftEngine,
    removeIfExpired,
    keepCertificates,
  ]) {
    for (const app of apps) await attempt(app, chore);
  }
  for (const [name, failure] of await renewServerCertificates(host)) console.error(`${name}: ${failure}`);
  await forServer(() => deliverAlerts(host));
  await dropLeftovers(host);
  if (!host.cluster) return;
  const { keepOnCluster, collectRegistryGarbage } = await import('../../extras/cluster/chores.ts');
  for (const app of apps) await attempt(app, keepOnCluster);
  await collectRegistryGarbage(host);
}

import { dropAddonLeftovers, hasAddonLeftovers } from '../addons/replace/replaced.ts';
import { hasEngine } from '../as-app/containers/engine.ts';
import { stopIdleEngine } from '../as-app/containers/idle.ts';
import { dropExpiredData, hasExpiredData } from '../backup/restore/switch.ts';
import { isBackupDue } from '../backup/schedule.ts';
import { runningChange, unattended } from '../change/change.ts';
import { explain } from '../errors.ts';
import { destroyApp } from '../flows/create-destroy.ts';
import { resumeCalls } from '../flows/forge/answer-calls.ts';
import { previewExpiry } from '../flows/previews.ts';
import { takeSamples } from '../metrics/take.ts';
import { readRouted } from '../nginx/installed.ts';
import { oversizedNginxLogs } from '../nginx/logs.ts';
import { changeApp } from '../rollout/change-app.ts';
import { sleepIfIdle } from '../rollout/sleep/fall-asleep.ts';
import { isAsleep } from '../rollout/sleep/marks.ts';
import { ask } from '../spool/ask.ts';
import { type App, appExists, listApps } from '../state/app.ts';
import { audit } from '../state/audit.ts';
import type { Host } from '../state/host.ts';
import { activeInstances } from '../state/instances.ts';
import { parentOf } from '../state/names.ts';
import { ifUnlocked } from '../system/lock.ts';
import { forEachAtMost } from '../system/wait.ts';
import { deliverAlerts } from './alerts/deliver.ts';
import { watchForTrouble } from './alerts/watch.ts';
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
  const { keepOnCluster, collectRegistryGarbage } = await import('./cluster.ts');
  for (const app of apps) await attempt(app, keepOnCluster);
  await collectRegistryGarbage(host);
}

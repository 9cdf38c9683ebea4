import { statSync } from 'node:fs';
import { runningChange, unattended } from '../../deploy/change/change.ts';
import { destroyApp } from '../../deploy/flows/create-destroy.ts';
import { neverWentLive, previewExpiry } from '../../deploy/flows/previews.ts';
import { changeApp } from '../../deploy/recovery/change-app.ts';
import { ask, askForHost } from '../../host/spool/ask.ts';
import { oversizedNginxLogs } from '../../nginx/logs.ts';
import { type App, appExists, listApps } from '../../state/app.ts';
import { audit } from '../../state/audit.ts';
import type { Host } from '../../state/host.ts';
import { parentOf } from '../../state/names.ts';
import { keepCertificates, keepServerCertificates } from './certificates.ts';
import { attempt, type Chore, type ExtraChores, forEachApp, RECOVERIES_AT_ONCE } from './chore.ts';
import { correctDrift } from './drift.ts';
import { dropLeftovers } from './leftovers.ts';
import { restartUnhealthy } from './watchdog.ts';

async function rotateLogs(app: App): Promise<void> {
  if (oversizedNginxLogs(app).length > 0) await ask(app, { do: 'rotate-logs' });
}

/** nginx's config from before that time still trusts it. */
async function forgetForwarder(host: Host): Promise<void> {
  const { until = Infinity } = host.forwarder ?? {};
  if (until < Date.now() && statSync(host.paths.nginxConfig).mtimeMs < until)
    await askForHost(host, { do: 'publish-nginx' });
}

async function removeIfExpired(app: App): Promise<void> {
  const isExpired = (): boolean =>
    appExists(app) && (neverWentLive(app) || (previewExpiry(app) ?? Infinity) < Date.now());
  if (!parentOf(app.name) || runningChange(app) || !isExpired()) return;
  await changeApp({ ...unattended(app), what: 'expiry' }, async (held) => {
    if (!isExpired()) return;
    const finish = audit(app.host, {
      key: 'paas',
      command: 'destroy',
      app: app.name,
      detail: neverWentLive(app) ? 'its first deploy was cut short' : 'PAAS_PREVIEW_TTL ran out',
    });
    await destroyApp(held, true);
    finish('ok');
  });
}

export async function runChores(host: Host, { first, everyMinute, sendAlerts }: ExtraChores): Promise<void> {
  const apps = listApps(host);
  const chores: Chore[] = [
    ...first,
    // All at once, because each unhealthy app takes many seconds to confirm.
    forEachApp(restartUnhealthy, Infinity),
    // Twice, since what comes between can take minutes.
    () => sendAlerts(host),
    forEachApp(correctDrift, RECOVERIES_AT_ONCE),
    ...everyMinute,
    forEachApp(rotateLogs),
    forEachApp(removeIfExpired),
    forEachApp(keepCertificates),
    keepServerCertificates,
    forgetForwarder,
    dropLeftovers,
    () => sendAlerts(host),
  ];
  for (const chore of chores) await attempt(() => chore(host, apps), console.error);
}

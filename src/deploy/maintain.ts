import { ask } from '../apply/ask.ts';
import { explain } from '../errors.ts';
import { readRouted } from '../nginx/installed.ts';
import { oversizedNginxLogs } from '../nginx/logs.ts';
import { type App, listApps } from '../state/app.ts';
import type { Host } from '../state/host.ts';
import { renewCertificates } from './certificates.ts';

async function rotateLogs(app: App): Promise<void> {
  if (oversizedNginxLogs(app).length > 0) await ask(app, { do: 'rotate-logs' });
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
  for (const chore of [rotateLogs, keepCertificates]) {
    for (const app of apps) await attempt(app, chore);
  }
}

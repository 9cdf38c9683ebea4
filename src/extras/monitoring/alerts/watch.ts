import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import * as v from 'valibot';
import { alertKey, firingAlerts, reportState } from '../../../deploy/alerts/firing.ts';
import { appUrl, serverUrl } from '../../../deploy/alerts/targets.ts';
import { type CronResult, cronResults } from '../../../deploy/cron/results.ts';
import { diskSpace, filesLeftIfFew, lowWater } from '../../../lib/system/disk.ts';
import { formatBytes } from '../../../lib/text/format.ts';
import { type App, appNamed } from '../../../state/app.ts';
import { type Host, typed } from '../../../state/host.ts';
import { readState, writeState } from '../../../state/store.ts';
import { Restarts, watchForCrashLoops } from './crash-loops.ts';

/** An older result is from before the chores, or the alerts, were there. */
const CRON_NEWS_MS = 30 * 60_000;
/** A disk that hovers at the limit would alert each minute. */
const RECOVERY_MARGIN = 1.25;

/** What the last look saw. It is on /run, as are the things that it counts. */
const LastLook = v.object({ cronUntil: v.number(), restarts: v.record(v.string(), Restarts) });

/** Alerts for what happens with none of our code at hand. */
export async function watchProcesses(host: Host, apps: App[]): Promise<void> {
  const file = join(host.paths.activity, '.watch.json');
  const last = readState(file, LastLook);
  const hasServerUrl = Boolean(serverUrl(host));
  const results = cronResults(host).filter(
    ({ at }) => at > Math.max(last?.cronUntil ?? 0, Date.now() - CRON_NEWS_MS),
  );
  for (const result of results) reportCron(appNamed(host, result.app), result);
  const restarts: Record<string, Restarts> = {};
  for (const app of apps) {
    const before = last?.restarts[app.name] ?? {};
    const counts = await watchForCrashLoops(app, before, () => hasServerUrl || Boolean(appUrl(app))).catch(
      () => before,
    );
    if (Object.keys(counts).length > 0) restarts[app.name] = counts;
  }
  writeState(file, { cronUntil: results.at(-1)?.at ?? last?.cronUntil ?? 0, restarts }, { durable: false });
}

function reportCron(app: App, { instance, hasFailed, status }: CronResult): void {
  // A job that is taken away is stopped, which is no failure.
  if (!existsSync(join(app.paths.launch, instance))) return;
  const [job = ''] = instance.split('.');
  const how = /^\d+$/.test(status) ? `with status ${status}` : 'by a signal';
  const text = hasFailed
    ? `the cron job ${job} failed, ${how}. See: ${typed(app.host, `logs ${app.name} ${job}`)}`
    : `the cron job ${job} has succeeded again.`;
  reportState(app, { event: 'cron', part: job, ok: !hasFailed, text });
}

/** The server's disk is every app's concern, and an app's data may have another. */
export function watchDisks(host: Host, apps: App[]): void {
  const look = (subject: App | Host, path: string, disk: string, audience?: App[]): void => {
    const wasLow = firingAlerts(subject).includes(alertKey('disk'));
    const { free } = diskSpace(path);
    const isOutOfFiles = filesLeftIfFew(path) !== undefined;
    const ok = free >= lowWater(path) * (wasLow ? RECOVERY_MARGIN : 1) && !isOutOfFiles;
    const state = ok ? 'has room again' : isOutOfFiles ? 'has room for few more files' : 'is nearly full';
    reportState(
      subject,
      { event: 'disk', ok, text: `${disk} ${state}, with ${formatBytes(free)} free.` },
      audience,
    );
  };
  look(host, host.root, 'the disk', apps);
  const { dev } = statSync(host.root);
  for (const app of apps) {
    if ((statSync(app.paths.dataFolder, { throwIfNoEntry: false })?.dev ?? dev) !== dev)
      look(app, app.paths.dataFolder, 'the disk of its data');
  }
}

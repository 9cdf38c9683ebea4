import { basename, dirname, join } from 'node:path';
import { type QueuedAlert, queuedAlerts, writeWhereThereIsRoom } from '../../../deploy/alerts/outbox.ts';
import { appUrl, serverUrl } from '../../../deploy/alerts/targets.ts';
import { asApp, ensureProvisioned } from '../../../deploy/as-app/app-user.ts';
import { explain, PaasError } from '../../../lib/errors.ts';
import { tryExec } from '../../../lib/system/exec.ts';
import { removeForGood } from '../../../lib/system/files.ts';
import { ifUnlocked } from '../../../lib/system/lock.ts';
import { forEachAtMost } from '../../../lib/system/wait.ts';
import { type App, appNamed } from '../../../state/app.ts';
import { type Host, paasCommand } from '../../../state/host.ts';
import { postAlert } from './post.ts';

const GIVE_UP_AFTER_MS = 24 * 3600_000;
const MAX_WAITING = 50;
/** After so many tries, one in ten minutes. */
const QUICK_TRIES = 5;
const SLOW_PAUSE_MS = 10 * 60_000;
const LOCK_SECONDS = 15;
const AT_ONCE = 4;

/** Sends what waits for these URLs, or for all. Null is the server's. */
export async function deliverAlerts(host: Host, only?: (string | null)[]): Promise<void> {
  const waiting = [...new Set(queuedAlerts(host).map(({ to }) => to))].filter(
    (to) => only?.includes(to) ?? true,
  );
  await forEachAtMost(AT_ONCE, waiting, (to) =>
    ifUnlocked(join(host.paths.activity, `${to ?? ''}.outbox.lock`), LOCK_SECONDS, () =>
      deliverInOrder(host, to),
    ),
  );
}

async function deliverInOrder(host: Host, to: string | null): Promise<void> {
  const app = to === null ? undefined : appNamed(host, to);
  const queue = queuedAlerts(host).filter((queued) => queued.to === to);
  for (const [index, { file, ...queued }] of queue.entries()) {
    const url = app ? appUrl(app, queued.ofFirstRelease) : serverUrl(host);
    const isStale =
      Date.now() - Date.parse(queued.time) > GIVE_UP_AFTER_MS || queue.length - index > MAX_WAITING;
    // A new message is a reason to try again, since it may tell of a corrected URL.
    const { count = 0, at = 0 } = queued.failure ?? {};
    const hasNews = Date.parse(queue.at(-1)?.time ?? '') > at;
    if (url && !isStale) {
      if (count >= QUICK_TRIES && Date.now() - at < SLOW_PAUSE_MS && !hasNews) return;
      try {
        await (app ? postAsApp(app, url, queued) : postAlert(url, queued.alert, queued.time));
      } catch (error) {
        const failure = { message: explain(error).message, count: count + 1, at: Date.now() };
        return void writeWhereThereIsRoom([dirname(file)], basename(file), { ...queued, failure });
      }
    }
    removeForGood(file);
  }
}

/** So that the URL reaches nothing that the app itself could not. */
async function postAsApp(app: App, url: string, { alert, time }: QueuedAlert): Promise<void> {
  await ensureProvisioned(app);
  const input = JSON.stringify([url, alert, time]);
  const { status, stderr } = await tryExec(asApp(app, paasCommand(app.host, 'post-alert')), {
    cwd: '/',
    input,
  });
  if (status !== 0) throw new PaasError(stderr.replace(/^error: /, ''));
}

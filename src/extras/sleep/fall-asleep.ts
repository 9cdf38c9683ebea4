import { runningChange } from '../../deploy/change/change.ts';
import { settingsOf } from '../../deploy/plan/environment.ts';
import { idleSeconds } from '../../deploy/plan/sleep.ts';
import { takeApp } from '../../deploy/recovery/take-app.ts';
import { isMarkedAwake, keepAwake, lastUseOf, markAsleep, markAwake } from '../../deploy/rollout/asleep.ts';
import { ARRIVAL_MS, finishRetiring, hasConnections, retire } from '../../deploy/rollout/retire.ts';
import { supervisorOf } from '../../host/supervisor/index.ts';
import { ifUnlocked } from '../../lib/system/lock.ts';
import { httpStatus } from '../../lib/system/sockets.ts';
import { sleep } from '../../lib/system/wait.ts';
import { formatDuration } from '../../lib/text/format.ts';
import { installedRouting } from '../../nginx/installed.ts';
import { ownAddresses } from '../../nginx/probe.ts';
import { OPEN_PATH, OPEN_STATUS } from '../../nginx/render/sleep.ts';
import { DEFAULT_NAME } from '../../nginx/routing.ts';
import { type App, readAppState } from '../../state/app.ts';
import { activeInstances, type Instance, isWeb, readInstances } from '../../state/instances.ts';
import { liveRecord } from '../../state/releases.ts';

const ASK_NGINX_MS = 2000;
/** The chores of all other apps wait meanwhile. */
const STOP_PATIENCE_SECONDS = 5;

const activeWeb = (app: App): Instance[] => activeInstances(app).filter(isWeb);

async function isInUse(app: App): Promise<boolean> {
  const status = await httpStatus({
    host: ownAddresses(app.host)[0] ?? '',
    port: app.host.nginx.httpPort,
    path: `${OPEN_PATH}?${app.name}`,
    headers: { Host: DEFAULT_NAME },
    timeoutMs: ASK_NGINX_MS,
  });
  return status === OPEN_STATUS || hasConnections(activeWeb(app));
}

/** The caller holds both locks. A request that comes meanwhile keeps the app awake. */
async function retireWeb(app: App, idle: number): Promise<void> {
  if (!isMarkedAwake(app)) return void retire(app, activeWeb(app), 0);
  const lastUse = lastUseOf(app);
  if (Date.now() - lastUse < idle * 1000 || !installedRouting(app)?.sleeps) return;
  markAsleep(app);
  await sleep(ARRIVAL_MS);
  if (lastUseOf(app) > lastUse || (await isInUse(app))) return markAwake(app);
  const [first] = retire(app, activeWeb(app), 0);
  const text = `paas: asleep after ${formatDuration(idle)} without a request`;
  if (first) await supervisorOf(app.host).note(app, first.name, text);
}

/** Stops the web processes if their idle time is up. Also ends those that a waker left when it was killed. */
export async function sleepIfIdle(app: App, seconds?: number): Promise<void> {
  if (!readInstances(app).some(isWeb) || !installedRouting(app)?.sleeps || runningChange(app)) return;
  const release = liveRecord(app, readAppState(app))?.release;
  const idle = seconds ?? (release ? idleSeconds(settingsOf(release)) : 0);
  if (isMarkedAwake(app)) {
    if (await isInUse(app)) return keepAwake(app);
    if (Date.now() - lastUseOf(app) < idle * 1000) return;
  }
  await takeApp(app, () => ifUnlocked(app.paths.wakeLock, 0, () => retireWeb(app, idle)), { seconds: 0 });
  if (isMarkedAwake(app)) return;
  // Without the locks, so that a request or a push can hurry a process that is slow to stop.
  const drained = readInstances(app).filter(({ retired }) => retired && retired.deadline <= Date.now());
  await finishRetiring(app, drained, { patience: STOP_PATIENCE_SECONDS });
}

import { reportState } from '../../deploy/alerts/firing.ts';
import { isInFlux } from '../../deploy/change/change.ts';
import { parseRelease } from '../../deploy/plan/environment.ts';
import type { Formation } from '../../deploy/plan/formation.ts';
import { isAsleep } from '../../deploy/rollout/asleep.ts';
import { probe, secondsToStart } from '../../deploy/rollout/health.ts';
import { placeFormation } from '../../deploy/rollout/placement.ts';
import { runnerOf } from '../../deploy/runners/runners.ts';
import { ask } from '../../host/spool/ask.ts';
import { supervisorOf } from '../../host/supervisor/index.ts';
import { sleep } from '../../lib/system/wait.ts';
import { type App, readAppState, withOwnData } from '../../state/app.ts';
import { audit } from '../../state/audit.ts';
import { activeInstances, type Instance, isOnServer, isWeb, processName } from '../../state/instances.ts';
import { liveRecord, type Release, webType } from '../../state/releases.ts';

const TRIES = 3;
const PROBE_TIMEOUT_MS = 5000;
const PAUSE_MS = 2000;

/** Has the supervisor replace each web process that no longer answers PAAS_HEALTH_PATH, or fails its image's check. */
export async function restartUnhealthy(app: App): Promise<void> {
  if (activeInstances(app).length === 0) return;
  const state = readAppState(app);
  const release = liveRecord(app, state)?.release;
  if (!release || !hasCheck(app, release) || state.stopped || isInFlux(app) || isAsleep(app)) return;
  const formation = await placeFormation(app, state, parseRelease(release));
  // On the cluster, Docker runs the check and replaces the process.
  await Promise.all(
    formation.instances
      .filter((one) => isWeb(one) && isOnServer(one))
      .map((instance) => watch(app, formation, instance)),
  );
}

function hasCheck(app: App, release: Release): boolean {
  const type = webType(release.build);
  return Boolean(
    release.environment.PAAS_HEALTH_PATH ||
    (type && runnerOf(app, release).checkOf({ type, index: 1, port: 0 })),
  );
}

async function watch(app: App, formation: Formation, instance: Instance): Promise<void> {
  const about = { event: 'watchdog', part: processName(instance.name) } as const;
  for (let tried = 1; ; tried++) {
    if (!(await probe(withOwnData(app), formation, instance, PROBE_TIMEOUT_MS)))
      return reportState(app, { ...about, ok: true, text: `${about.part} passes its health check again.` });
    if (tried === TRIES) break;
    await sleep(PAUSE_MS);
  }
  // One that has only just started gets the time that a deploy would give it.
  const [status] = await supervisorOf(app.host).status(app, [instance.name]);
  const hadItsTime =
    status?.startedAt && Date.now() - status.startedAt > secondsToStart(app, formation, instance) * 1000;
  if (!hadItsTime || isInFlux(app) || !activeInstances(app).some(({ name }) => name === instance.name))
    return;
  const path = formation.settings.PAAS_HEALTH_PATH;
  const detail = `${processName(instance.name)} ${path ? `stopped answering ${path}` : 'failed its health check'}`;
  const finish = audit(app.host, { key: 'paas', command: 'restart', app: app.name, detail });
  await ask(app, { do: 'kill', instances: [instance.name] });
  finish('ok');
  reportState(app, {
    ...about,
    ok: false,
    text: `${about.part} failed its health check, and was restarted.`,
  });
}

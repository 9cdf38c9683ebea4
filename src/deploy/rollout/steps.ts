import { PaasError } from '../../lib/errors.ts';
import { accepts } from '../../lib/system/sockets.ts';
import { readAppState } from '../../state/app.ts';
import { type Instance, isWeb, processName } from '../../state/instances.ts';
import { findRecord, liveRecord, type Release, writeRecord } from '../../state/releases.ts';
import type { Change } from '../change/change.ts';
import { assertSucceeded } from '../change/failure.ts';
import { extras } from '../interfaces/extras.ts';
import type { Formation } from '../plan/formation.ts';
import { probeHeaders } from '../plan/routing.ts';
import { type Gap, planSteps, type Purpose, type Step } from '../plan/steps.ts';
import { runnerOf } from '../runners/runners.ts';
import { Unhealthy } from './diagnosis.ts';
import { waitUntilHealthy, waitUntilListening, watchWorkers } from './health.ts';
import { stopNow } from './retire.ts';
import { startInstances } from './start-instances.ts';

export interface Rollout {
  change: Change;
  formation: Formation;
  purpose: Purpose;
  postdeploy?: () => Promise<void>;
}

const GAPS: Record<Gap, (types: string[]) => string> = {
  'pinned-port': () =>
    'PORT is pinned, so the old process stops before the new one starts. Unset PORT to avoid the gap.',
  'never-twice': ([type]) =>
    `${type} has a volume or PAAS_STOP_FIRST, and so never runs twice. There is a gap, in which requests fail, until the new one is up.`,
  backend: (types) =>
    `the old ${types.join(' and ')} must stop first. Requests that need ${types.join(' or ')} fail until it is back.`,
  'other-data': () => 'the services have volumes, so all stop first. There is a gap, in which requests fail.',
};

/** Plans the way from `running` to the formation, and goes it. No request reaches what it starts yet. */
export async function rollOut(rollout: Rollout, running: Instance[]): Promise<void> {
  const { change, formation, purpose } = rollout;
  const { release, instances: wanted } = formation;
  const isNew = release.number !== readAppState(change.app).live?.release;
  const jobs = release.build.processes.flatMap(({ name, kind }) => (isNew && kind === 'task' ? name : []));
  const dependencies = extras().services.dependenciesOf(change.app, formation);
  const answering = dependencies && (await extras().services.answeringTypes(change.app, running));
  for (const step of planSteps({ purpose, running, wanted, dependencies, answering, jobs }))
    await carryOut(rollout, step);
}

/** A recovery says nothing of its steps, and leaves a process that is not up in time to its supervisor. */
async function carryOut({ change, formation, purpose, postdeploy }: Rollout, step: Step): Promise<unknown> {
  const { app, report } = change;
  const isRecovery = purpose === 'recovery';
  switch (step.do) {
    case 'stop':
      if (step.gap) warnOfGap(change, formation.release, step.gap, step.instances);
      if (!isRecovery && step.gap !== 'pinned-port') report.step(`Stopping ${shown(step.instances)}`);
      await stopNow(app, step.instances);
      return step.gap === 'pinned-port' && assertPinnedPortFree(formation);
    case 'start':
      if (isRecovery) return startInstances(change, formation, step.instances);
      report.step(`Starting ${shown(step.instances)}`);
      await startInstances(change, formation, step.instances);
      return runnerOf(app, formation.release).waitUntilPlaced?.(change, step.instances, formation.settings);
    case 'await-ready':
    case 'await-usable': {
      const wait = extras().services[step.do === 'await-ready' ? 'waitUntilReady' : 'waitUntilUsable'];
      if (isRecovery) return Promise.allSettled(step.instances.map((one) => wait(change, formation, one)));
      for (const instance of step.instances) await wait(change, formation, instance);
      return;
    }
    case 'run-job':
      return runJobOfRelease(change, formation.release, step.type);
    case 'check-health':
      return checkHealth(change, formation, step.instances, step.fresh);
    case 'postdeploy':
      return postdeploy?.();
    case 'watch':
      return watchWorkers(change, formation, step.instances);
    case 'await-listening':
      return waitUntilListening(app, formation, step.instances);
  }
}

/** No request needs a job that has ended. */
function warnOfGap({ app, report }: Change, release: Release, gap: Gap, stopping: Instance[]): void {
  const missed = stopping.filter((instance) => !runnerOf(app, release).outcomeOf?.(instance));
  if (missed.length > 0) report.warn(GAPS[gap]([...new Set(missed.map(({ type }) => type))]));
}

/** Of a container's several ports, only a try tells which one speaks HTTP. */
async function checkHealth(
  change: Change,
  formation: Formation,
  web: Instance[],
  fresh: Instance[],
): Promise<void> {
  const { app, report } = change;
  const { release } = formation;
  const runner = runnerOf(app, release);
  const first = fresh.find(isWeb);
  try {
    await waitUntilHealthy(change, formation, web, fresh);
  } catch (error) {
    const record =
      first?.release === readAppState(app).live?.release ? undefined : findRecord(app, release.number);
    const port = error instanceof Unhealthy && record && first && (await runner.otherHttpPort?.(first));
    if (!port) throw error;
    report.step(`Port ${port} answers HTTP, so ${shown(fresh)} starts again to get the requests there`);
    await stopNow(app, fresh);
    release.httpPort = port;
    writeRecord(app, { ...record, release });
    await startInstances(change, formation, fresh);
    await waitUntilHealthy(change, formation, web, fresh);
  }
  const doubt = first && (await runner.doubtAbout?.(first, probeHeaders(formation.routing)));
  if (doubt) report.warn(doubt);
}

const shown = (instances: Instance[]): string =>
  instances
    .map(({ name, replicas }) =>
      replicas ? `${processName(name)} (${replicas} on the cluster)` : processName(name),
    )
    .join(', ');

export async function assertPinnedPortFree({ address, settings: { PORT } }: Formation): Promise<void> {
  if (PORT && (await accepts(address, PORT)))
    throw new PaasError(`another program listens on PORT=${PORT}`, 'Choose another, or unset PORT.');
}

async function runJobOfRelease(change: Change, release: Release, type: string): Promise<void> {
  const { app, report } = change;
  report.step(`Running ${type}`);
  const status = await runnerOf(app, release).runToEnd({ type, command: '' }, change);
  const live = liveRecord(app, readAppState(app))?.release;
  // An old migration may not know the newer database, which must not bar the way back.
  if (status !== 0 && live && release.build.id < live.build.id)
    return report.warn(`${type} failed with status ${status}. The rollback goes on.`);
  assertSucceeded(`the service ${type}`, status);
}

import { addonVariables } from '../addons/records.ts';
import { PaasError } from '../errors.ts';
import { type AppState, readAppState, writeAppState } from '../state/app.ts';
import { typed } from '../state/host.ts';
import type { Variables } from '../state/names.ts';
import { type Build, liveRecord, type Release, writeRecord } from '../state/releases.ts';
import { both } from '../system/wait.ts';
import { shortCommit } from '../text/format.ts';
import { ensureAddons } from './addons.ts';
import { announce } from './announce.ts';
import { buildSource } from './build.ts';
import type { Change } from './change.ts';
import { checkOut } from './checkout.ts';
import { appEnvironment, settingsOf } from './environment.ts';
import { idleSlot, planFormation } from './formation.ts';
import { type Attempt, attemptRelease } from './history.ts';
import { gatherNginxInputs } from './nginx-inputs.ts';
import { carriedScale } from './scale.ts';
import { readSource } from './source.ts';
import { hasTask, runTask } from './tasks.ts';
import { checkNewRouting } from './traffic.ts';
import { transition } from './transition.ts';

interface DeployOptions {
  branch: string | null;
  noCache?: boolean;
  /** The state to start from, if not the written one. */
  from?: AppState;
}

/** From a commit to a live release. */
export function deployCommit(
  change: Change,
  commit: string,
  { branch, noCache, from }: DeployOptions,
): Promise<void> {
  const { app } = change;
  const current = from ?? readAppState(app);
  const intent = {
    summary: `Deploy ${shortCommit(commit)}`,
    commit,
    previous: current.live?.release ?? null,
  };

  return attemptRelease(change, intent, async (attempt) => {
    const { number } = attempt.record;
    const state = { ...current, branch, cacheEpoch: noCache ? number : current.cacheEpoch };
    attempt.report.step(`Deploying ${shortCommit(commit)} as ${app.name} v${number}`);

    const [, source] = await both(
      checkOut(attempt, commit, state.nextBuild),
      readSource(app, commit, state, attempt.report.warn),
    );
    await ensureAddons(attempt, source.settings.PAAS_ADDONS);
    const building = withTimeLimit(attempt, source.settings.PAAS_BUILD_TIMEOUT);
    const build = await buildSource(building, source, state);
    const release = await makeRelease(attempt, build, state.config);
    // A migration should not run for a release that nginx would then refuse.
    if (hasTask(release, 'release')) await checkNewRouting(attempt, await planFormation(app, state, release));
    await runTask(building, release, 'release');

    const built = { ...state, nextBuild: build.id + 1 };
    if (state.live && !source.settings.PIKU_AUTO_RESTART) return stage(attempt, built, release);
    await goLive(attempt, built, release, () => runTask(building, release, 'postdeploy'));
  });
}

export async function makeRelease(attempt: Attempt, build: Build, config: Variables): Promise<Release> {
  const { app, record, report } = attempt;
  const settings = settingsOf({ build, config, environment: appEnvironment(app, build, config) });
  await ensureAddons(attempt, settings.PAAS_ADDONS);
  if (app.host.supervisor === 'embedded' && (settings.PAAS_MEMORY_MAX || settings.PAAS_CPU_MAX)) {
    report.warn('paas serve does not enforce PAAS_MEMORY_MAX and PAAS_CPU_MAX.');
  }
  const environment = appEnvironment(app, build, config, report.warn);
  const includes = await gatherNginxInputs(app, build, settings, environment, report.warn);
  return { number: record.number, build, config, addons: addonVariables(app), environment, includes };
}

/** Starts the release in the idle slot, and moves traffic to it once it is healthy. */
export async function goLive(
  attempt: Attempt,
  state: AppState,
  release: Release,
  onceHealthy?: () => Promise<void>,
): Promise<void> {
  const { app, record, report } = attempt;
  writeRecord(app, Object.assign(record, { release }));
  const next: AppState = {
    ...state,
    config: release.config,
    scale: carriedScale(state, liveRecord(app, state)?.release, release, report.warn),
    stopped: false,
    staged: null,
    live: { release: release.number, slot: idleSlot(state) },
  };
  announce(attempt, (await transition(attempt, next, release, onceHealthy)).formation);
}

function stage({ app, record, report }: Attempt, state: AppState, release: Release): void {
  writeRecord(app, Object.assign(record, { release }));
  writeAppState(app, { ...state, staged: release.number });
  report.line(
    `v${release.number} is built. PIKU_AUTO_RESTART is off, so it waits for: ${typed(app.host, `restart ${app.name}`)}`,
  );
}

function withTimeLimit(attempt: Attempt, seconds: number): Attempt {
  const limit = new AbortController();
  const error = new PaasError(
    `the build timed out after ${seconds} s`,
    'If it needs longer, raise PAAS_BUILD_TIMEOUT.',
  );
  setTimeout(() => limit.abort(error), Math.min(seconds * 1000, 2 ** 31 - 1)).unref();
  attempt.signal.addEventListener('abort', () => limit.abort(attempt.signal.reason));
  attempt.signal.throwIfAborted();
  return { ...attempt, signal: limit.signal };
}

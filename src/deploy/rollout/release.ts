import type { Settings } from '../../env/settings.ts';
import { canLimitMemory, describeCap, memoryCap } from '../../host/supervisor/systemd/memory.ts';
import { mountText } from '../../nginx/routing.ts';
import {
  appExists,
  appNamed,
  type AppState,
  isOnOtherData,
  persistedPaths,
  writeAppState,
} from '../../state/app.ts';
import { originOf } from '../../state/containers.ts';
import { typed } from '../../state/host.ts';
import type { Variables } from '../../state/names.ts';
import { type Build, liveRecord, mountsPaths, type Release, writeRecord } from '../../state/releases.ts';
import { gatherNginxInputs } from '../build/source/nginx-inputs.ts';
import type { Attempt } from '../change/attempt.ts';
import type { Change } from '../change/change.ts';
import { checkCronZone } from '../cron/zone-check.ts';
import { extras } from '../interfaces/extras.ts';
import { type ParsedRelease, planEnvironment, settingsOf } from '../plan/environment.ts';
import { liveAfterRelease } from '../plan/live.ts';
import { mountsOf } from '../plan/address.ts';
import { carriedScale } from '../plan/scale.ts';
import { sleepWarnings } from '../plan/sleep.ts';
import { runnerOf } from '../runners/runners.ts';
import { persistPaths } from './persist/persist.ts';
import { warnOfStrays } from './persist/strays.ts';
import { announce, servedNames, warnOfDroppedNames } from './traffic/announce.ts';
import { transition } from './transition.ts';

type Resolved = Pick<Release, 'addons' | 'environment'> & { settings: Settings; warnings: string[] };

function resolve(change: Change, build: Build, config: Variables): Resolved {
  const addons = extras().addons.variables(change);
  const warnings: string[] = [];
  const environment = planEnvironment(change.app, { build, addons, config }, (text) => warnings.push(text));
  return { addons, environment, settings: settingsOf({ build, config, environment }), warnings };
}

function warnOfIdleLimits({ app: { host }, report }: Attempt, settings: Settings): void {
  const largest = Math.max(0, ...Object.values(settings.PAAS_MEMORY_MAX ?? {}));
  if (host.supervisor === 'embedded') {
    if (largest || settings.PAAS_CPU_MAX)
      report.warn('paas serve does not enforce PAAS_MEMORY_MAX and PAAS_CPU_MAX.');
  } else if (largest && !settings.PAAS_CLUSTER) {
    if (!canLimitMemory())
      report.warn('PAAS_MEMORY_MAX has no effect: this kernel has no memory controller.');
    else if (largest > (memoryCap(host) ?? Infinity))
      report.warn(`PAAS_MEMORY_MAX cannot be reached: ${describeCap(host)}.`);
  }
}

export async function makeRelease(attempt: Attempt, build: Build, config: Variables): Promise<ParsedRelease> {
  const { app, record, report } = attempt;
  const first = resolve(attempt, build, config);
  // A new add-on brings a variable, to which ENV may refer.
  const hasNewAddons = await extras().addons.ensure(attempt, first.settings.PAAS_ADDONS);
  const { addons, environment, settings, warnings } = hasNewAddons ? resolve(attempt, build, config) : first;
  warnOfIdleLimits(attempt, settings);
  for (const name of settings.PAAS_ALLOW_FROM ?? []) {
    if (attempt.access.allows(name) && !appExists(appNamed(app.host, name)))
      report.warn(`PAAS_ALLOW_FROM names ${name}, and there is no such app yet.`);
  }
  warnings.forEach(report.warn);
  await checkCronZone(attempt, { build, environment }, settings);
  const includes = await gatherNginxInputs(app, build, settings, environment, report.warn);
  const release = { number: record.number, build, config, addons, environment, includes };
  let parsed: ParsedRelease = { release, settings };
  sleepWarnings(parsed, mountsOf(app, settings).length > 0).forEach(report.warn);
  for (const step of extras().releaseSteps) parsed = await step(attempt, parsed);
  return parsed;
}

interface GoLiveOptions {
  onceHealthy?: () => Promise<void>;
  /** Whether the config is an earlier one, whose effects the user may not have in mind. */
  goesBack?: boolean;
}

/** Starts the release in the idle slot, and moves traffic to it once it is healthy. */
export async function goLive(
  attempt: Attempt,
  current: AppState,
  parsed: ParsedRelease,
  { onceHealthy, goesBack }: GoLiveOptions = {},
): Promise<void> {
  const { app, record, report } = attempt;
  const { release, settings } = parsed;
  const live = liveRecord(app, current)?.release;
  // A restore gives every process other data, and brings its own scale and paths.
  const predecessor = isOnOtherData(attempt) ? undefined : live;
  // Going back to older code is no reason to lose sight of the app's files.
  const stillKept = goesBack ? persistedPaths(current, predecessor?.build) : [];
  const state = await persistPaths(attempt, current, release.build, settings, stillKept);
  await runnerOf(app, release).publish?.(attempt, state, parsed);
  writeRecord(app, Object.assign(record, { release }));
  const next: AppState = {
    ...state,
    config: release.config,
    scale: carriedScale(state, predecessor && settingsOf(predecessor), parsed, report.warn),
    stopped: Boolean(attempt.isMove && current.stopped),
    staged: null,
    live: liveAfterRelease(state, predecessor, release, extras().services.dependenciesOf(app, parsed)),
    containers: originOf(release.build.containers),
  };
  const names = goesBack ? servedNames(app) : [];
  // A warning is no reason to fail, and the search overlaps the app's boot.
  const warned =
    live &&
    (live.build.id !== release.build.id || mountsPaths(live.build) || (release.cluster && !live.cluster)) &&
    warnOfStrays(attempt, state, live, release.build).catch(() => {});
  const done = await transition(attempt, next, parsed, async () => {
    await warned;
    await onceHealthy?.();
  });
  warnOfDroppedNames(attempt, names, done.formation.routing?.mounts.map(mountText) ?? []);
  if (!next.stopped) await announce(attempt, done);
}

export function stage({ app, record, report }: Attempt, state: AppState, release: Release): void {
  writeRecord(app, Object.assign(record, { release }));
  writeAppState(app, { ...state, staged: release.number });
  report.line(
    `v${release.number} is built. PIKU_AUTO_RESTART is off, so it waits for: ${typed(app.host, `restart ${app.name}`)}`,
  );
}

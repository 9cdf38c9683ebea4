import { addonVariables } from '../addons/records.ts';
import { ensureAddons } from '../addons/servers.ts';
import { gatherNginxInputs } from '../build/source/nginx-inputs.ts';
import type { Attempt } from '../change/attempt.ts';
import { checkCronZone } from '../cron/jobs.ts';
import { mountText } from '../nginx/routing.ts';
import { appEnvironment, settingsOf } from '../plan/environment.ts';
import { idleSlot } from '../plan/formation.ts';
import { carriedScale } from '../plan/scale.ts';
import { appExists, appNamed, type AppState, persistedPaths, writeAppState } from '../state/app.ts';
import { typed } from '../state/host.ts';
import type { Variables } from '../state/names.ts';
import { type Build, liveRecord, type Release, writeRecord } from '../state/releases.ts';
import { announce, servedNames, warnOfDroppedNames } from './announce.ts';
import { persistPaths } from './persist/persist.ts';
import { warnOfStrays } from './persist/strays.ts';
import { transition } from './transition.ts';

export async function makeRelease(attempt: Attempt, build: Build, config: Variables): Promise<Release> {
  const { app, record, report } = attempt;
  const settings = settingsOf({ build, config, environment: appEnvironment(app, build, config) });
  await ensureAddons(attempt, settings.PAAS_ADDONS);
  if (app.host.supervisor === 'embedded' && (settings.PAAS_MEMORY_MAX || settings.PAAS_CPU_MAX)) {
    report.warn('paas serve does not enforce PAAS_MEMORY_MAX and PAAS_CPU_MAX.');
  }
  for (const name of settings.PAAS_ALLOW_FROM ?? []) {
    if (attempt.access.allows(name) && !appExists(appNamed(app.host, name)))
      report.warn(`PAAS_ALLOW_FROM names ${name}, and there is no such app yet.`);
  }
  const environment = appEnvironment(app, build, config, report.warn);
  await checkCronZone(attempt, { build, environment }, settings);
  const includes = await gatherNginxInputs(app, build, settings, environment, report.warn);
  return { number: record.number, build, config, addons: addonVariables(app), environment, includes };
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
  release: Release,
  { onceHealthy, goesBack }: GoLiveOptions = {},
): Promise<void> {
  const { app, record, report } = attempt;
  const live = liveRecord(app, current)?.release;
  // Going back to older code is no reason to lose sight of the app's files.
  const stillKept = goesBack && !app.incoming ? persistedPaths(current, live?.build) : [];
  const state = await persistPaths(attempt, current, release.build, settingsOf(release), stillKept);
  writeRecord(app, Object.assign(record, { release }));
  const next: AppState = {
    ...state,
    config: release.config,
    scale: carriedScale(state, app.incoming ? undefined : live, release, report.warn),
    stopped: false,
    staged: null,
    live: { release: release.number, slot: idleSlot(state) },
  };
  const names = goesBack ? servedNames(app) : [];
  // A warning is no reason to fail, and the search overlaps the app's boot.
  const warned =
    live &&
    live.build.id !== release.build.id &&
    warnOfStrays(attempt, state, live, release.build).catch(() => {});
  const done = await transition(attempt, next, release, async () => {
    await warned;
    await onceHealthy?.();
  });
  warnOfDroppedNames(attempt, names, done.formation.routing?.mounts.map(mountText) ?? []);
  await announce(attempt, done);
}

export function stage({ app, record, report }: Attempt, state: AppState, release: Release): void {
  writeRecord(app, Object.assign(record, { release }));
  writeAppState(app, { ...state, staged: release.number });
  report.line(
    `v${release.number} is built. PIKU_AUTO_RESTART is off, so it waits for: ${typed(app.host, `restart ${app.name}`)}`,
  );
}

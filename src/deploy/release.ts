import { addonVariables } from '../addons/records.ts';
import { mountText } from '../nginx/routing.ts';
import { type AppState, writeAppState } from '../state/app.ts';
import { typed } from '../state/host.ts';
import type { Variables } from '../state/names.ts';
import { type Build, liveRecord, type Release, writeRecord } from '../state/releases.ts';
import { ensureAddons } from './addons.ts';
import { announce, servedNames, warnOfDroppedNames } from './announce.ts';
import { checkCronZone } from './cron.ts';
import { appEnvironment, settingsOf } from './environment.ts';
import { idleSlot } from './formation.ts';
import type { Attempt } from './history.ts';
import { gatherNginxInputs } from './nginx-inputs.ts';
import { carriedScale } from './scale.ts';
import { transition } from './transition.ts';

export async function makeRelease(attempt: Attempt, build: Build, config: Variables): Promise<Release> {
  const { app, record, report } = attempt;
  const settings = settingsOf({ build, config, environment: appEnvironment(app, build, config) });
  await ensureAddons(attempt, settings.PAAS_ADDONS);
  if (app.host.supervisor === 'embedded' && (settings.PAAS_MEMORY_MAX || settings.PAAS_CPU_MAX)) {
    report.warn('paas serve does not enforce PAAS_MEMORY_MAX and PAAS_CPU_MAX.');
  }
  const environment = appEnvironment(app, build, config, report.warn);
  await checkCronZone({ build, environment }, settings, report.warn);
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
  state: AppState,
  release: Release,
  { onceHealthy, goesBack }: GoLiveOptions = {},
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
  const names = goesBack ? servedNames(app) : [];
  const { formation } = await transition(attempt, next, release, onceHealthy);
  warnOfDroppedNames(attempt, names, formation.routing?.mounts.map(mountText) ?? []);
  announce(attempt, formation);
}

export function stage({ app, record, report }: Attempt, state: AppState, release: Release): void {
  writeRecord(app, Object.assign(record, { release }));
  writeAppState(app, { ...state, staged: release.number });
  report.line(
    `v${release.number} is built. PIKU_AUTO_RESTART is off, so it waits for: ${typed(app.host, `restart ${app.name}`)}`,
  );
}

import { adviceOn } from '../../env/advice.ts';
import { assertWithinLimits } from '../../env/limits.ts';
import { BUILD_SETTINGS, readSettings } from '../../env/settings.ts';
import type { Mount } from '../../nginx/routing.ts';
import { type App, type AppState, type AppWithData, readAppState, writeAppState } from '../../state/app.ts';
import type { AddonName, Variables } from '../../state/names.ts';
import { findRecord, liveRecord, type LiveRecord } from '../../state/releases.ts';
import { appEnvironment, settingsWithConfig } from '../build/environment.ts';
import { attemptRelease } from '../change/attempt.ts';
import type { Change } from '../change/change.ts';
import { extras } from '../interfaces/extras.ts';
import { goLive, makeRelease } from '../rollout/release.ts';
import { assertMayClaim, withClaims } from '../rollout/traffic/claims.ts';
import { runTask } from '../runners/release-commands.ts';
import { withTimeLimit } from './deploy.ts';

/** Names only, never values: "Set A, B; unset C". Empty when nothing differs. */
export function describeDifference(before: Variables, after: Variables): string {
  const set = Object.keys(after).filter((name) => before[name] !== after[name]);
  const unset = Object.keys(before).filter((name) => !Object.hasOwn(after, name));
  const parts = [set.length > 0 && `set ${set.join(', ')}`, unset.length > 0 && `unset ${unset.join(', ')}`];
  return parts
    .filter(Boolean)
    .join('; ')
    .replace(/^./, (letter) => letter.toUpperCase());
}

export async function changeConfig(
  change: Change,
  edit: (config: Variables) => Variables,
  restart: boolean,
  /** Names that this change asks for, even if the config has them already. */
  named: Mount[] = [],
): Promise<void> {
  const { app, report } = change;
  const state = readAppState(app);
  const config = edit(state.config);
  assertWithinLimits(config);
  readSettings(config);
  const live = liveRecord(app, state);
  const needsBuild = BUILD_SETTINGS.filter((name) => state.config[name] !== config[name]);
  if (live && needsBuild.length > 0) {
    report.info(
      `${needsBuild.join(', ')} ${needsBuild.length > 1 ? 'take' : 'takes'} effect at the next push or deploy.`,
    );
  }

  for (const name of Object.keys(config).filter((key) => config[key] !== state.config[key])) {
    const advice = adviceOn(name);
    if (advice) report.warn(advice);
  }

  const edited = withClaims(change, state, { ...state, config }, named);
  if (restart && (await releaseIfOutdated(change, edited))) return;
  await assertMayClaim(change, state, edited);
  writeAppState(app, edited);
  const difference = describeDifference(state.config, config);
  const next = !live ? 'first deploy' : state.stopped ? 'next start' : 'next restart or deploy';
  report.line(difference ? `${difference}; this applies from the ${next}.` : 'Nothing changed.');
}

export function changePreviewConfig({ app, report }: Change, edit: (config: Variables) => Variables): void {
  const state = readAppState(app);
  const previewConfig = edit(state.previewConfig);
  assertWithinLimits(previewConfig);
  readSettings(previewConfig);
  writeAppState(app, { ...state, previewConfig });
  const difference = describeDifference(state.previewConfig, previewConfig);
  report.line(
    difference ? `${difference} for previews; each gets this at its next push.` : 'Nothing changed.',
  );
}

/** What a new release would change, config and add-ons together. */
export function pendingChanges(target: AppWithData, state: AppState, { release }: LiveRecord): string {
  const difference = describeDifference(
    { ...release.addons, ...release.config },
    { ...extras().addons.variables(target), ...state.config },
  );
  if (difference || release.environment.PAAS_URL === undefined) return difference;
  // The server may have got another domain.
  const { PAAS_URL } = appEnvironment(target, release.build, state.config);
  return PAAS_URL === release.environment.PAAS_URL ? '' : 'Set PAAS_URL';
}

export function declaredAddons(app: App): AddonName[] {
  return settingsWithConfig(app, readAppState(app).config).PAAS_ADDONS ?? [];
}

/** Returns whether it made a release. An app that is stopped, or restarts only by hand, gets none. */
export async function releaseIfOutdated(change: Change, state: AppState): Promise<boolean> {
  const { app } = change;
  const live = liveRecord(app, state);
  if (!live || state.stopped || !pendingChanges(change, state, live)) return false;
  if (!readSettings(appEnvironment(change, live.release.build, state.config)).PIKU_AUTO_RESTART) return false;
  await releaseConfig(change, state, live);
  return true;
}

/** A new release from `state.config` and the newest build: the staged one if there is one, else the live one. */
export function releaseConfig(change: Change, state: AppState, live: LiveRecord): Promise<void> {
  const staged = state.staged === null ? undefined : findRecord(change.app, state.staged);
  const { commit, caches, release } = staged?.release ? { ...staged, release: staged.release } : live;
  const changes = [staged && `Start the build of v${staged.number}`, pendingChanges(change, state, live)];
  const summary = changes.filter(Boolean).join('; ');
  return attemptRelease(change, { summary, commit, previous: live.number, caches }, async (attempt) => {
    attempt.report.step(summary);
    const parsed = await makeRelease(attempt, release.build, state.config);
    // A staged build goes live for the first time.
    const postdeploy = (): Promise<void> =>
      runTask(withTimeLimit(attempt, parsed.settings.PAAS_BUILD_TIMEOUT), parsed.release, 'postdeploy');
    return goLive(attempt, state, parsed, { onceHealthy: staged?.release ? postdeploy : undefined });
  });
}

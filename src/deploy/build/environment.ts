import { readSettings, type Settings } from '../../env/settings.ts';
import { type App, type AppWithData, readAppState, withOwnData } from '../../state/app.ts';
import type { Variables } from '../../state/names.ts';
import { liveRecord } from '../../state/releases.ts';
import { extras } from '../interfaces/extras.ts';
import { type BuildInputs, planEnvironment } from '../plan/environment.ts';

/** The environment that this build and config would have, with the add-ons that the app has now. */
export function appEnvironment(target: AppWithData, build: BuildInputs, config: Variables): Variables {
  return planEnvironment(target.app, { build, config, addons: extras().addons.variables(target) });
}

/** The settings that `config` would give on top of the live build's ENV, if there is one. */
export function settingsWithConfig(app: App, config: Variables): Settings {
  const build = liveRecord(app, readAppState(app))?.release.build;
  return readSettings(build ? appEnvironment(withOwnData(app), build, config) : config);
}

import { resolveEnvironment } from '../../env/expand.ts';
import { assertWithinLimits } from '../../env/limits.ts';
import { readSettings, type Settings } from '../../env/settings.ts';
import { serviceCounts } from '../../env/values.ts';
import type { Warn } from '../../lib/text/user-file.ts';
import type { App } from '../../state/app.ts';
import { parentOf, type Variables } from '../../state/names.ts';
import type { Build, Release } from '../../state/releases.ts';
import { withAddress } from './address.ts';

export type BuildInputs = Pick<Build, 'commit' | 'envFile' | 'variables' | 'containers'>;

/** What paas provides, overridden by the runtimes, then by ENV, then by add-ons, then by config. */
export function planEnvironment(
  app: App,
  { build, addons, config }: Pick<Release, 'addons' | 'config'> & { build: BuildInputs },
  warn: Warn = () => {},
): Variables {
  const base = {
    ...app.host.variables,
    APP: app.name,
    PATH: app.host.path,
    HOME: app.paths.home,
    LANG: 'C.UTF-8',
    // Output is no terminal, so Python would hold it back. A script may be in an app of any runtime.
    PYTHONUNBUFFERED: '1',
    BIND_ADDRESS: '127.0.0.1',
    DATA_ROOT: app.paths.data,
    LOG_ROOT: app.paths.appLogs,
    PAAS_COMMIT: build.commit,
    SOURCE_VERSION: build.commit,
    ...build.variables,
  };
  // A preview has its parent's ENV, and must not take the parent's names or port with it.
  const forced: Variables = parentOf(app.name)
    ? { NGINX_SERVER_NAME: `${app.name}.${app.host.domain}`, PORT: '', PAAS_REDIRECT_FROM: '' }
    : {};
  const overrides = { ...addons, ...config, ...forced };
  const environment = withAddress(app, (address, isFinal) => ({
    ...base,
    ...address,
    ...resolveEnvironment(build.envFile, overrides, { ...base, ...address }, isFinal ? warn : () => {}),
  }));
  assertWithinLimits(environment);
  return environment;
}

export function settingsOf(
  release: Pick<Release, 'config' | 'environment' | 'cluster'> & { build: BuildInputs },
): Settings {
  const inForce = release.build.envFile.filter(({ name }) => !Object.hasOwn(release.config, name));
  const settings = readSettings(release.environment, inForce);
  const { containers } = release.build;
  if (!containers) return release.cluster ? { ...settings, PORT: undefined } : settings;
  // A container has its ports to itself, and a service may be named php.
  const scale =
    containers.kind === 'compose' ? serviceCounts(release.environment.PAAS_SCALE ?? '') : settings.PAAS_SCALE;
  return { ...settings, PORT: undefined, PAAS_SCALE: scale };
}

/** A release with its settings, which are parsed once and then passed on. */
export interface ParsedRelease {
  release: Release;
  settings: Settings;
}

export const parseRelease = (release: Release): ParsedRelease => ({ release, settings: settingsOf(release) });

export function processEnvironment(release: Release, type: string, index: number, port: number): Variables {
  return {
    ...release.environment,
    PORT: String(port),
    PROC_TYPE: type,
    DYNO: `${type}.${index}`,
    PAAS_RELEASE: `v${release.number}`,
  };
}

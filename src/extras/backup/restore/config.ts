import { readSource } from '../../../deploy/build/source/source.ts';
import type { Change } from '../../../deploy/change/change.ts';
import { mountsOf } from '../../../deploy/plan/address.ts';
import { readSettings } from '../../../env/settings.ts';
import { replacePath } from '../../../lib/text/paths.ts';
import { takenMount } from '../../../nginx/installed.ts';
import { claimedBy } from '../../../nginx/routing.ts';
import { type App, appNamed, type AppState, listApps, readAppState } from '../../../state/app.ts';
import { isAppName, type Variables } from '../../../state/names.ts';
import { portHolder } from '../../../state/ports.ts';
import { liveRecord } from '../../../state/releases.ts';
import { type Addon, addonsOf, readAddons } from '../../addons/records.ts';
import { isSamePort, portText } from '../../ports/plan.ts';
import type { Manifest } from '../archive/manifest.ts';

type Places = NonNullable<Manifest['places']>;

/** Format 1 does not say, but the app that it came from may be on this server. */
function placesOf({ app, access }: Change, manifest: Manifest): Places {
  if (manifest.places) return manifest.places;
  const source =
    isAppName(manifest.app) && access.allows(manifest.app) ? appNamed(app.host, manifest.app) : undefined;
  return { dataRoot: (source ?? app).paths.data, addons: source ? readAddons(source) : [] };
}

/** Config that repeats DATA_ROOT or an add-on's address would otherwise lead a restored app to other data than its own. */
export function followData(config: Variables, from: Places, to: Places): Variables {
  const moves = from.addons.flatMap((old): [Addon, Addon][] => {
    const now = to.addons.find(({ name }) => name === old.name);
    return now && Object.values(config).some((value) => value.includes(old.password)) ? [[old, now]] : [];
  });
  const follow = ([name, text]: [string, string]): [string, string] => {
    const portFor = (port: string): string =>
      String(moves.find(([old]) => String(old.port) === port)?.[1].port ?? port);
    const value = /.PORT$/.test(name)
      ? portFor(text)
      : text.replace(/(?<=127\.0\.0\.1:|localhost:|\bport=)\d+/g, portFor);
    const withPasswords = moves.reduce(
      (done, [old, now]) => done.replaceAll(old.password, now.password),
      value,
    );
    return [name, replacePath(withPasswords, from.dataRoot, to.dataRoot)];
  };
  return Object.fromEntries(Object.entries(config).map(follow));
}

/** The archive's part of the state, on top of the app's own. `change.data` has the add-ons that were loaded. */
export function restoredState(change: Change, current: AppState, manifest: Manifest): AppState {
  const { app, report } = change;
  const [from, to] = [placesOf(change, manifest), { dataRoot: app.paths.data, addons: addonsOf(change) }];
  const config = followData(manifest.config, from, to);
  const followed = Object.keys(config).filter((name) => config[name] !== manifest.config[name]);
  if (followed.length > 0)
    report.info(`${followed.join(', ')} named where the data was, and now names where it is.`);
  const staysClosed = Object.keys(manifest.users).length === 0 && Object.keys(current.users).length > 0;
  if (staysClosed) report.info('The backup has no basic auth, and the app keeps the one that it has.');
  for (const port of manifest.publicPorts ?? [])
    if (!current.publicPorts?.some((open) => isSamePort(open, port)))
      report.warn(
        `the app had a public port, which a restore does not open. For that: ports:add ${app.name} ${portText(port)} --service ${port.type}`,
      );
  return {
    ...current,
    config,
    previewConfig: followData(manifest.previewConfig, from, to),
    scale: manifest.scale,
    branch: manifest.branch,
    generation: manifest.generation,
    setUp: manifest.setUp === 'done' ? 'done' : 'has-data',
    users: staysClosed ? current.users : manifest.users,
    staged: null,
  };
}

/** An empty value overrides ENV, and so brings back the default. */
export async function withoutTakenNames(
  change: Change,
  state: AppState,
  commit: string | null,
): Promise<AppState> {
  const { app, report } = change;
  const settings = commit
    ? (await readSource(change, commit, state, () => {})).settings
    : readSettings(state.config);
  const config = { ...state.config };
  const taken = settings.NGINX_SERVER_NAME && takenMount(app, mountsOf(app, settings));
  if (taken) {
    config.NGINX_SERVER_NAME = '';
    report.warn(`${taken.host}${taken.path} belongs to another app, so ${app.name} takes its default name.`);
  }
  const redirecting = takenMount(app, claimedBy({ mounts: [], redirects: settings.PAAS_REDIRECT_FROM }));
  if (redirecting) {
    config.PAAS_REDIRECT_FROM = '';
    report.warn(`${redirecting.host} belongs to another app, so no name redirects to ${app.name}.`);
  }
  if (!state.containers && settings.PORT && (portHolder(app.host, settings.PORT) ?? app.name) !== app.name) {
    config.PORT = '';
    report.warn(`PORT=${settings.PORT} belongs to another app, so ${app.name} gets a free port.`);
  }
  return { ...state, config };
}

/** A restored add-on has another port, which other apps that were given its URL do not know. */
export function warnOfSharers({ app, access, report }: Change, before: Addon[]): void {
  const ports = readAddons(app).map(({ port }) => port);
  const uses = (other: App, { password, port }: Addon): string[] => {
    const state = readAppState(other);
    const variables = { ...liveRecord(other, state)?.release.environment, ...state.config };
    return Object.keys(variables).filter((name) =>
      [password, `:${port}`].every((part) => variables[name]?.includes(part)),
    );
  };
  for (const addon of before.filter(({ port }) => !ports.includes(port))) {
    const port = readAddons(app).find(({ name }) => name === addon.name)?.port;
    for (const other of listApps(app.host).filter(({ name }) => name !== app.name)) {
      try {
        const names = uses(other, addon);
        const where = access.allows(other.name)
          ? `${names.join(', ')} of ${other.name}`
          : "another app's config";
        if (names.length > 0)
          report.warn(`${addon.name} has moved from port ${addon.port} to ${port}. Change that in ${where}.`);
      } catch {
        // A corrupt app is for doctor to report.
      }
    }
  }
}

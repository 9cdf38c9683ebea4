import { isIP } from 'node:net';
import { join, posix } from 'node:path';
import * as v from 'valibot';
import { DATA_ROOT_MARK, DOT_NAME, HOST_NAME, SERVABLE_PATH, URL_PREFIX } from '../env/values.ts';
import { isWithin } from '../lib/text/paths.ts';
import type { App } from '../state/app.ts';
import { Includes } from '../state/includes.ts';
import { Count, Port, type Slot } from '../state/names.ts';
import { CHECKOUT } from '../state/paths.ts';

/** Never served from disk. `.git` has a setting, and so a guard of its own. */
export const PRIVATE_PATH = /\/(ENV|Procfile|\.env(\.[^/]*)?|\.\.?)(\/|$)/;

const text = (pattern: RegExp): v.GenericSchema<string> => v.pipe(v.string(), v.regex(pattern));
const checked = (check: (value: string) => boolean): v.GenericSchema<string> =>
  v.pipe(v.string(), v.check(check));

const isInnerPath = (path: string): boolean =>
  SERVABLE_PATH.test(path) && !path.startsWith('/') && !PRIVATE_PATH.test(`/${path}`);

const Address = checked((value) => isIP(value) > 0 && !value.includes('%'));
const Ports = v.pipe(v.array(Port), v.minLength(1));

export const HostName = text(HOST_NAME);
export const Network = checked(
  (value) => /^[\da-f:.]+\/\d{1,3}$/i.test(value) && isIP(value.split('/')[0] ?? '') > 0,
);
export const AUTH_USER = /^[\w.@+-]{1,64}$/;
export const AuthUsers = v.record(text(AUTH_USER), text(/^\{SSHA\}[\w+/=]+$/));

const Place = v.object({
  base: v.picklist(['build', 'data']),
  // Never the guarding folder itself: one level up from there is outside the app.
  folder: checked((path) => isInnerPath(path) && path !== ''),
});

/** All that nginx needs to know about an app. It is data: root renders the config from it. */
export const Routing = v.object({
  /** A digest of the other fields. */
  id: text(/^[0-9a-f]{12}$/),
  mounts: v.array(v.object({ host: HostName, path: text(URL_PREFIX) })),
  /** Names that only send visitors on to the first mount. */
  redirects: v.optional(v.array(HostName)),
  available: v.boolean(),
  /** Set during maintenance: the files of the build of which the first that is there is the page. */
  maintenance: v.optional(v.array(checked(isInnerPath))),
  /** `isDoor` is for a port that passes each connection to some process on the cluster. */
  upstream: v.nullable(v.object({ address: Address, a: Ports, b: Ports, isDoor: v.optional(v.boolean()) })),
  /** Whether a request must first see to it that the web processes run. */
  sleeps: v.optional(v.boolean()),
  appDir: v.string(),
  staticPaths: v.array(
    v.object({ url: text(URL_PREFIX), ...Place.entries, partOf: v.optional(text(URL_PREFIX)) }),
  ),
  /** The app's paths that are links into its data, which nginx does not follow. */
  persisted: v.optional(v.array(v.string())),
  catchAll: v.nullable(checked(isInnerPath)),
  /** The names that are served although they start with a dot. */
  dotNames: v.optional(v.array(text(DOT_NAME)), []),
  /** Absent from a routing whose slots have no SLOT_ROOT yet. */
  bufferRequests: v.optional(v.boolean()),
  stripPrefix: v.boolean(),
  httpsOnly: v.boolean(),
  allowGit: v.boolean(),
  addresses: v.object({ ipv4: v.nullable(Address), ipv6: v.nullable(Address), noIpv6: v.boolean() }),
  /** Set when only these networks may connect. */
  cloudflare: v.nullable(v.array(Network)),
  trustedProxies: v.optional(v.pipe(v.array(Network), v.minLength(1))),
  underscoreHeaders: v.optional(v.boolean()),
  users: AuthUsers,
  limits: v.object({ bodyBytes: Count, requestSeconds: Count, webSocketSeconds: Count }),
  cache: v.nullable(
    v.object({
      prefixes: v.array(text(URL_PREFIX)),
      path: v.nullable(checked((path) => path.startsWith('/') && SERVABLE_PATH.test(path))),
      gigabytes: Count,
      seconds: v.object({ content: Count, redirects: Count, any: Count, control: Count, expiry: Count }),
    }),
  ),
  includes: Includes,
  acmeDirectory: v.nullable(v.string()),
});

export type Routing = v.InferOutput<typeof Routing>;
export type Mount = Routing['mounts'][number];
export type Place = v.InferOutput<typeof Place>;

export interface RoutedApp {
  app: App;
  routing: Routing;
}

/** An app at one path of one name. */
export interface MountedApp extends RoutedApp {
  path: string;
  /** nginx decides that for the whole name, before it knows the path. */
  takesUnderscores?: boolean;
}

/** The name that nginx answers for itself, and that is on the certificate which unknown names get. */
export const DEFAULT_NAME = 'paas.invalid';

export const SLOT_B_MARKER = 'slot-b';
/** A folder in each slot, with nothing in it. */
export const SLOT_ROOT = 'empty';

/** A mount, or a name that redirects and so can be shared with nobody. */
export type Claimed = Mount & { isWhole?: boolean };

export const claimedBy = ({ mounts, redirects = [] }: Pick<Routing, 'mounts' | 'redirects'>): Claimed[] => [
  ...mounts,
  ...redirects.map((host) => ({ host, path: '', isWhole: true })),
];

export const redirectTarget = (mounts: Mount[]): Mount | undefined =>
  mounts.find(({ host }) => !host.startsWith('*'));

export const mountText = ({ host, path }: Mount): string => host + path;

/**
 * The link that says which slot serves. Each routing has its own, so that when a release changes
 * the routing, the old nginx workers keep the old release and the reload itself is the switch.
 */
export function currentLink(app: App, routing: Pick<Routing, 'id'>): string {
  return join(app.paths.routes, routing.id, 'current');
}

export const upstreamName = (app: App, slot: Slot): string => `paas_${app.name}_${slot}`;

export const slotLinkTarget = (slot: string): string => `../../slots/${slot}`;

export type HasData = { paths: Pick<App['paths'], 'data'> };

const PERSISTED_FOLDER = 'persisted';

/** Where a path that a user wrote lies, if that is somewhere the app may serve. */
export function locateFolder(
  app: HasData,
  appDir: string,
  written: string,
  persisted: string[] = [],
): Place | undefined {
  const data = [app.paths.data, DATA_ROOT_MARK].find((root) => `${written}/`.startsWith(`${root}/`));
  if ((written.startsWith('/') && !data) || written.split('/').includes('..')) return undefined;
  const inner = data
    ? posix.join(posix.basename(app.paths.data), written.slice(data.length))
    : persisted.some((path) => isWithin(path, posix.normalize(written))) &&
      posix.join(PERSISTED_FOLDER, written);
  const folder = inner || posix.join(CHECKOUT, appDir, written);
  const place = { base: inner ? 'data' : 'build', folder: folder.replace(/\/$/, '') };
  return v.is(Place, place) ? place : undefined;
}

import { isIP } from 'node:net';
import { join } from 'node:path';
import * as v from 'valibot';
import { HOST_NAME } from '../env/values.ts';
import { explain } from '../errors.ts';
import { SERVABLE_PATH, URL_PREFIX } from '../procfile/static-paths.ts';
import { type App, appNamed } from '../state/app.ts';
import type { Host } from '../state/host.ts';
import { Port } from '../state/names.ts';
import { readState } from '../state/store.ts';
import { listFolder } from '../system/files.ts';

const Address = v.pipe(
  v.string(),
  v.check((text) => isIP(text) > 0 && !text.includes('%')),
);
const UrlPrefix = v.pipe(v.string(), v.regex(URL_PREFIX));
const InnerPath = v.pipe(
  v.string(),
  v.regex(SERVABLE_PATH),
  v.check((path) => !path.startsWith('/') && !path.split('/').includes('..')),
);
const Ports = v.pipe(v.array(Port), v.minLength(1));

/** All that nginx needs to know about an app. It is data: root renders the config from it. */
export const Routing = v.object({
  /** A digest of the other fields. */
  id: v.pipe(v.string(), v.regex(/^[0-9a-f]{12}$/)),
  mounts: v.array(v.object({ host: v.pipe(v.string(), v.regex(HOST_NAME)), path: UrlPrefix })),
  available: v.boolean(),
  upstream: v.nullable(v.object({ address: Address, a: Ports, b: Ports })),
  staticPaths: v.array(v.object({ url: UrlPrefix, base: v.picklist(['build', 'data']), folder: InnerPath })),
});

export type Routing = v.InferOutput<typeof Routing>;
export type Mount = Routing['mounts'][number];

export interface RoutedApp {
  app: App;
  routing: Routing;
}

export const SLOT_B_MARKER = 'slot-b';

/**
 * The link that says which slot serves. Each routing has its own, so that when a release changes
 * the routing, the old nginx workers keep the old release and the reload itself is the switch.
 */
export function currentLink(app: App, routing: Routing): string {
  return join(app.paths.routes, routing.id, 'current');
}

export function installedRouting(app: App): Routing | undefined {
  return readState(app.paths.routing, Routing);
}

export function routedApps(host: Host): RoutedApp[] {
  return listFolder(host.paths.routings).flatMap((file) =>
    /^[a-z0-9-]+\.json$/.test(file) ? readRouted(appNamed(host, file.slice(0, -'.json'.length))) : [],
  );
}

export function readRouted(app: App): RoutedApp[] {
  try {
    const routing = installedRouting(app);
    return routing ? [{ app, routing }] : [];
  } catch (error) {
    console.error(`warning: ${explain(error).message}`);
    return [];
  }
}

/** The first of these mounts that another app holds. */
export function takenMount(
  app: App,
  mounts: Mount[],
  all: RoutedApp[] = routedApps(app.host),
): Mount | undefined {
  const theirs = all.flatMap((other) => (other.app.name === app.name ? [] : other.routing.mounts));
  return mounts.find((ours) => theirs.some(({ host, path }) => host === ours.host && path === ours.path));
}

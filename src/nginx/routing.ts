import { isIP } from 'node:net';
import { join } from 'node:path';
import * as v from 'valibot';
import { HOST_NAME } from '../env/values.ts';
import { SERVABLE_PATH, URL_PREFIX } from '../procfile/static-paths.ts';
import type { App } from '../state/app.ts';
import { Port } from '../state/names.ts';
import { readState } from '../state/store.ts';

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

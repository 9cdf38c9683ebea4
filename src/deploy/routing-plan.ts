import { posix, relative } from 'node:path';
import type { Settings } from '../env/settings.ts';
import { PaasError } from '../errors.ts';
import type { Mount, Routing } from '../nginx/routing.ts';
import { SERVABLE_PATH, type StaticPath } from '../procfile/static-paths.ts';
import type { App } from '../state/app.ts';
import { CHECKOUT } from '../state/paths.ts';
import type { Release } from '../state/releases.ts';
import { digest } from '../text/digest.ts';

interface Web {
  available: boolean;
  ports?: { a: number[]; b: number[] };
}

/** Null for an app that has no name or nothing to serve. */
export function planRouting(app: App, release: Release, settings: Settings, web: Web): Routing | null {
  const mounts = mountsOf(app, settings);
  const staticPaths = new Map(release.build.staticPaths.map((mapping) => [mapping.url, mapping]));
  if (mounts.length === 0 || !servesHttp(release)) return null;
  const routing: Omit<Routing, 'id'> = {
    mounts,
    available: web.available,
    upstream: web.ports ? { address: webAddress(settings), ...web.ports } : null,
    staticPaths: [...staticPaths.values()].map((mapping) => locateStatic(app, release, mapping)),
  };
  return { id: digest(routing), ...routing };
}

export function servesHttp({ build }: Release): boolean {
  return build.staticPaths.length > 0 || build.processes.some(({ kind }) => kind === 'web');
}

export function mountsOf(app: App, settings: Settings): Mount[] {
  const defaults = app.host.domain ? [`${app.name}.${app.host.domain}`] : [];
  const names = settings.NGINX_SERVER_NAME?.length ? settings.NGINX_SERVER_NAME : defaults;
  return [...new Set(names)].map((host) => ({ host, path: '' }));
}

/** Where nginx and the health check find the web processes. */
export function webAddress({ BIND_ADDRESS }: Settings): string {
  return BIND_ADDRESS === '0.0.0.0' || BIND_ADDRESS === '::' ? '127.0.0.1' : BIND_ADDRESS;
}

function locateStatic(
  app: App,
  release: Release,
  { url, folder }: StaticPath,
): Routing['staticPaths'][number] {
  if (`${folder}/`.startsWith(`${app.paths.data}/`)) {
    return { url, base: 'data', folder: relative(app.paths.dataGate, folder) };
  }
  const inBuild = posix.join(CHECKOUT, release.build.appDir, folder);
  if (folder.startsWith('/') || !SERVABLE_PATH.test(inBuild)) {
    throw new PaasError(`${folder} cannot be served`, 'Name a folder of the repo, or one under $DATA_ROOT.');
  }
  return { url, base: 'build', folder: inBuild };
}

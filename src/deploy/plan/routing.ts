import { posix } from 'node:path';
import type { Settings } from '../../env/settings.ts';
import { PaasError } from '../../lib/errors.ts';
import { digest } from '../../lib/text/digest.ts';
import { type Claimed, claimedBy, redirectTarget, type Routing } from '../../nginx/routing.ts';
import { type App, type AppState, persistedPaths } from '../../state/app.ts';
import type { Variables } from '../../state/names.ts';
import { CHECKOUT } from '../../state/paths.ts';
import { type Release, webType } from '../../state/releases.ts';
import { mountsOf, type NameSettings } from './address.ts';
import type { ParsedRelease } from './environment.ts';
import { idleSeconds, obstacleToSleep } from './sleep.ts';
import { placeStaticPaths } from './static-folders.ts';

/** Null for an app that has no name or nothing to serve. */
export function planRouting(
  app: App,
  state: AppState,
  { release, settings }: ParsedRelease,
  { available, upstream, cloudflare }: Pick<Routing, 'available' | 'upstream' | 'cloudflare'>,
): Routing | null {
  const mounts = mountsOf(app, settings);
  if (mounts.length === 0 || !servesHttp(release, settings)) return null;
  const redirects = settings.PAAS_REDIRECT_FROM ?? [];
  if (redirects.length > 0 && !redirectTarget(mounts))
    throw new PaasError(
      'PAAS_REDIRECT_FROM has no name to lead to',
      'Give the app one that is not a wildcard.',
    );
  const whole = (seconds: number): number => Math.max(Math.ceil(seconds), 1);
  const specific = (address: string | undefined): string | null =>
    address && !['0.0.0.0', '::'].includes(address) ? address : null;
  const persisted = persistedPaths(state, release.build);
  // A connection to it could not wake the app.
  const hasPublicPort = state.publicPorts?.some(({ type }) => type === webType(release.build));
  const routing: Omit<Routing, 'id'> = {
    mounts,
    ...(redirects.length > 0 && { redirects }),
    available,
    ...(state.maintenance && { maintenance: maintenancePages(release, settings) }),
    upstream,
    ...(available &&
      upstream &&
      idleSeconds(settings) > 0 &&
      !obstacleToSleep(release) &&
      !hasPublicPort && { sleeps: true }),
    appDir: release.build.appDir,
    staticPaths: placeStaticPaths(app, release.build, settings, {
      persisted,
      included: release.includes.server,
    }),
    ...(persisted.length > 0 && release.includes.server.length > 0 && { persisted }),
    catchAll: settings.NGINX_CATCH_ALL || null,
    dotNames: settings.PAAS_SERVE_DOTFILES ?? [],
    bufferRequests: settings.PAAS_BUFFER_REQUESTS,
    stripPrefix: settings.PAAS_STRIP_PREFIX,
    httpsOnly: settings.NGINX_HTTPS_ONLY,
    allowGit: settings.NGINX_ALLOW_GIT_FOLDERS,
    addresses: {
      ipv4: specific(settings.NGINX_IPV4_ADDRESS),
      ipv6: specific(settings.NGINX_IPV6_ADDRESS),
      noIpv6: settings.DISABLE_IPV6,
    },
    cloudflare,
    ...(settings.PAAS_TRUSTED_PROXIES?.length && {
      trustedProxies: [...new Set(settings.PAAS_TRUSTED_PROXIES)],
    }),
    ...(settings.PAAS_UNDERSCORE_HEADERS && { underscoreHeaders: true }),
    users: state.users,
    limits: {
      bodyBytes: settings.PAAS_MAX_BODY_SIZE,
      requestSeconds: whole(settings.PAAS_REQUEST_TIMEOUT),
      webSocketSeconds: whole(settings.PAAS_WEBSOCKET_TIMEOUT),
    },
    cache: cacheOf(settings),
    includes: release.includes,
    acmeDirectory: settings.ACME_ROOT_CA ?? null,
  };
  return { id: digest(routing), ...routing };
}

const USUAL_PAGES = ['maintenance.html', '503.html'].flatMap((name) =>
  ['', 'public/', 'static/'].map((folder) => folder + name),
);

function maintenancePages({ build }: Release, { PAAS_MAINTENANCE_PAGE: own }: Settings): string[] {
  return (own ? [own] : USUAL_PAGES).map((page) => posix.join(CHECKOUT, build.appDir, page));
}

export function servesHttp({ build }: Release, settings: Settings): boolean {
  return (
    build.staticPaths.length > 0 ||
    Boolean(settings.NGINX_STATIC_PATHS) ||
    build.processes.some(({ kind }) => kind === 'web')
  );
}

export const namesClaimed = (app: App, settings: NameSettings): Claimed[] =>
  claimedBy({ mounts: mountsOf(app, settings), redirects: settings.PAAS_REDIRECT_FROM });

function cacheOf(settings: Settings): Routing['cache'] {
  if (!settings.NGINX_CACHE_PREFIXES?.length) return null;
  return {
    prefixes: [...new Set(settings.NGINX_CACHE_PREFIXES)],
    path: settings.NGINX_CACHE_PATH ?? null,
    gigabytes: settings.NGINX_CACHE_SIZE,
    seconds: {
      content: Math.ceil(settings.NGINX_CACHE_TIME),
      redirects: Math.ceil(settings.NGINX_CACHE_REDIRECTS),
      any: Math.ceil(settings.NGINX_CACHE_ANY),
      control: Math.ceil(settings.NGINX_CACHE_CONTROL),
      expiry: Math.ceil(settings.NGINX_CACHE_EXPIRY),
    },
  };
}

/** For a request that passes nginx by. */
export function probeHeaders(routing: Pick<Routing, 'mounts' | 'httpsOnly'> | null): Variables {
  return {
    Host: routing?.mounts[0]?.host.replace('*', 'www') ?? 'localhost',
    ...(routing?.httpsOnly && { 'X-Forwarded-Proto': 'https' }),
  };
}

import { join } from 'node:path';
import { digest } from '../../lib/text/digest.ts';
import { type Directive, directive, setsCacheControl } from '../directives.ts';
import type { RoutedApp, Routing } from '../routing.ts';
import { VISITED_HOST, visitorScheme } from './visitor.ts';

type Cache = NonNullable<Routing['cache']>;

/** nginx deletes whatever it finds in this folder, so it is always one of the app's own. */
function cacheFolder({ app, routing }: RoutedApp): string {
  return routing.cache?.path ? join(routing.cache.path, `paas-${app.name}`) : app.paths.cache;
}

// nginx refuses to move a zone, so another folder means another zone.
const zoneName = (routed: RoutedApp): string => `paas_${digest(cacheFolder(routed))}`;

export function cacheZone(routed: RoutedApp): Directive[] {
  const { cache } = routed.routing;
  if (!cache) return [];
  const limits = [`max_size=${cache.gigabytes}g`, `inactive=${cache.seconds.expiry}s`];
  return [
    directive(
      'proxy_cache_path',
      cacheFolder(routed),
      'levels=1:2',
      `keys_zone=${zoneName(routed)}:4m`,
      ...limits,
      'use_temp_path=off',
    ),
  ];
}

export function cacheRules(routed: RoutedApp, { seconds }: Cache): Directive[] {
  const isProtected = Object.keys(routed.routing.users).length > 0;
  // Credentials that nginx did not check are the app's, and its answer is for that user alone.
  const personal = isProtected
    ? []
    : ['proxy_no_cache', 'proxy_cache_bypass'].map((name) => directive(name, '$http_authorization'));
  return [
    directive('proxy_cache', zoneName(routed)),
    directive('proxy_buffering', 'on'),
    directive('proxy_cache_key', `${visitorScheme(routed.routing)}://${VISITED_HOST}$request_uri`),
    directive('proxy_cache_valid', 200, 304, `${seconds.content}s`),
    directive('proxy_cache_valid', 301, 307, `${seconds.redirects}s`),
    directive('proxy_cache_valid', 500, 502, 503, 504, '0s'),
    directive('proxy_cache_valid', 'any', `${seconds.any}s`),
    ...personal,
    directive('set', '$paas_audience', isProtected ? 'private' : 'public'),
    directive('set', '$paas_max_age', seconds.control),
    ...(setsCacheControl(routed.routing.includes.location)
      ? [directive('proxy_hide_header', 'Cache-Control')]
      : // The maps in paas.conf leave the headers of a personal answer as they are.
        [
          directive('expires', '$paas_cache_expires'),
          directive('add_header', 'Cache-Control', '$paas_cache_control'),
        ]),
    directive('add_header', 'X-Cache', '$upstream_cache_status'),
  ];
}

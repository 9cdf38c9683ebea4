import { digest } from '../../text/digest.ts';
import { block, type Directive, directive, jumpTo, override, OWN_UPSTREAM, when } from '../directives.ts';
import type { MountedApp } from '../routing.ts';
import { cacheRules } from './cache.ts';
import { proxyToApp, timeouts } from './proxy.ts';
import { staticLocations } from './static-files.ts';

const UNAVAILABLE = [
  directive('default_type', 'text/plain'),
  directive('return', 503, 'This app is not running.\n'),
];

/** The app's own locations, followed by its server-level include. */
export function appLocations(mounted: MountedApp, included: Directive[]): Directive[] {
  const { routing, path } = mounted;
  if (!routing.available) return underPrefix(path, UNAVAILABLE);
  const named = (purpose: string): string => `@${purpose}-${digest(path)}`;
  const staticAtTop = routing.staticPaths.some(({ url }) => url === '');
  const files = routing.staticPaths.flatMap(({ url, partOf, ...place }) =>
    staticLocations(
      mounted,
      place,
      path + url,
      routing.upstream ? named((partOf ?? url) === '' ? 'app' : 'post') : undefined,
      partOf === '' && path === '',
    ),
  );
  if (!routing.upstream)
    return [...files, ...(staticAtTop ? [] : underPrefix(path, [directive('return', 404)])), ...included];

  const own = routing.includes.location;
  // A time-out cannot depend on the request, so WebSockets get a location of their own.
  const toWebSocket = when(['$http_upgrade', '~*', '^websocket$'], ...jumpTo(named('socket')));
  const upgrade = [
    directive('proxy_set_header', 'Upgrade', '$http_upgrade'),
    directive('proxy_set_header', 'Connection', 'upgrade'),
  ];
  const cached = cachedContent(mounted, toWebSocket);
  const prefixes = routing.cache?.prefixes ?? [];
  const toApp = cached && prefixes.includes('') ? cached : [toWebSocket, ...proxyToApp(mounted, own)];
  // keepalive_timeout cannot depend on the request either. See reloadNginx.
  const toClosing = when(['-f', mounted.app.host.paths.reloading], ...jumpTo(named('closing')));
  // A request that is here as an error page can jump no further.
  const proxied = hasErrorPages([...own, ...included]) ? toApp : toApp.toSpliced(1, 0, toClosing);
  const closing = override(toApp.slice(1), [directive('keepalive_timeout', 0)]);
  const onlyWrites = [
    when(['$paas_unless_get', '=', ''], directive('return', 404)),
    ...proxyToApp(mounted, own),
  ];
  return [
    ...files,
    ...(routing.staticPaths.some(({ url }) => url !== '')
      ? [block('location', [named('post')], onlyWrites)]
      : []),
    ...(staticAtTop ? [block('location', [named('app')], proxied)] : underPrefix(path, proxied)),
    block('location', [named('closing')], closing),
    block(
      'location',
      [named('socket')],
      proxyToApp(
        mounted,
        override(own, [
          ...upgrade,
          directive('proxy_request_buffering', 'off'),
          ...timeouts(routing.limits.webSocketSeconds),
        ]),
      ),
    ),
    ...prefixes.flatMap((prefix) => (cached && prefix ? block('location', [path + prefix], cached) : [])),
    ...connectToApp(mounted, included),
  ];
}

const hasErrorPages = (directives: Directive[]): boolean =>
  directives.some(({ name, block: inner = [] }) => name === 'error_page' || hasErrorPages(inner));

/** `/v1` and all below it, but not `/v10`. */
function underPrefix(path: string, content: Directive[]): Directive[] {
  if (path === '') return [block('location', ['/'], content)];
  return [block('location', ['=', path], content), block('location', ['^~', `${path}/`], content)];
}

/** Undefined if nothing is cached. */
function cachedContent(mounted: MountedApp, toWebSocket: Directive): Directive[] | undefined {
  const { cache, includes } = mounted.routing;
  return cache
    ? [toWebSocket, ...proxyToApp(mounted, override(cacheRules(mounted, cache), includes.location))]
    : undefined;
}

/** A location of the include that passes to the app needs the slot and the headers too. */
function connectToApp(mounted: MountedApp, directives: Directive[]): Directive[] {
  return directives.map((one) => {
    if (one.name !== 'location' || !one.block) return one;
    const inner = connectToApp(mounted, one.block);
    const passes = inner.some(({ name, args }) => name === 'proxy_pass' && args[0]?.startsWith(OWN_UPSTREAM));
    return { ...one, block: passes ? proxyToApp(mounted, inner) : inner };
  });
}

import { digest } from '../../lib/text/digest.ts';
import type { Directive } from '../../state/includes.ts';
import { block, directive, flatten, jumpTo, override, OWN_UPSTREAM, when } from '../directives.ts';
import type { MountedApp } from '../routing.ts';
import { cacheRules } from './cache.ts';
import { closingTwin, detour, jumpToTwin } from './closing.ts';
import { maintenancePage, toMaintenancePage } from './maintenance.ts';
import { proxyToApp, timeouts } from './proxy.ts';
import { staticLocations } from './static-files.ts';

const UNAVAILABLE = [
  directive('default_type', 'text/plain'),
  directive('return', 503, 'This app is not running.\n'),
];

/** The app's own locations, followed by its server-level include. */
export function appLocations(mounted: MountedApp, included: Directive[]): Directive[] {
  const { routing, path } = mounted;
  if (routing.maintenance)
    return [
      ...withDetours(mounted, underPrefix(path, toMaintenancePage(mounted))),
      ...maintenancePage(mounted, routing.maintenance),
    ];
  if (!routing.available) return withDetours(mounted, underPrefix(path, UNAVAILABLE));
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
    return withDetours(mounted, [
      ...files,
      ...(staticAtTop ? [] : underPrefix(path, [directive('return', 404)])),
      ...included,
    ]);

  const own = routing.includes.location;
  // A time-out cannot depend on the request, so WebSockets get a location of their own.
  const toWebSocket = when(['$http_upgrade', '~*', '^websocket$'], ...jumpTo(named('socket')));
  const upgrade = [
    directive('proxy_set_header', 'Upgrade', '$http_upgrade'),
    directive('proxy_set_header', 'Connection', 'upgrade'),
  ];
  const hasErrorPages = flatten([...own, ...included]).some(({ name }) => name === 'error_page');
  const twins = new Map<string, Directive>();
  const proxying = (purpose: string, content: Directive[], isNamed = false): Directive[] => {
    if (hasErrorPages) return [...(isNamed ? [] : [detour(mounted)]), toWebSocket, ...content];
    twins.set(purpose, closingTwin(named(purpose), content));
    return [toWebSocket, jumpToTwin(mounted, named(purpose)), ...content];
  };
  const cached = routing.cache && proxyToApp(mounted, override(cacheRules(mounted, routing.cache), own));
  const prefixes = routing.cache?.prefixes ?? [];
  const proxied = proxying(
    'closing',
    cached && prefixes.includes('') ? cached : proxyToApp(mounted, own),
    staticAtTop,
  );
  const cachedPrefixes = prefixes.flatMap((prefix) =>
    cached && prefix ? block('location', [path + prefix], proxying('closing-cached', cached)) : [],
  );
  const onlyWrites = [
    when(['$paas_unless_get', '=', ''], directive('return', 404)),
    ...proxyToApp(mounted, own),
  ];
  return [
    ...withDetours(mounted, files),
    ...(routing.staticPaths.some(({ url }) => url !== '')
      ? [block('location', [named('post')], onlyWrites)]
      : []),
    ...(staticAtTop ? [block('location', [named('app')], proxied)] : underPrefix(path, proxied)),
    ...twins.values(),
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
    ...cachedPrefixes,
    ...withDetours(mounted, connectToApp(mounted, included)),
  ];
}

/** `/v1` and all below it, but not `/v10`. */
function underPrefix(path: string, content: Directive[]): Directive[] {
  if (path === '') return [block('location', ['/'], content)];
  return [block('location', ['=', path], content), block('location', ['^~', `${path}/`], content)];
}

/** A named location has no way back, and the detour's look at the URL would undo the captures of a pattern. */
function withDetours(mounted: MountedApp, directives: Directive[]): Directive[] {
  return directives.map((one) => {
    if (one.name !== 'location' || !one.block || one.args[0]?.startsWith('@')) return one;
    const usesCaptures =
      one.args[0]?.startsWith('~') &&
      flatten(one.block).some(({ args }) => args.some((word) => /\$\{?\d/.test(word)));
    return usesCaptures ? one : { ...one, block: [detour(mounted), ...withDetours(mounted, one.block)] };
  });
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

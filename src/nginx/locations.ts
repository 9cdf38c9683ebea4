import { block, type Directive, directive } from './directives.ts';
import { proxyToApp } from './proxy.ts';
import type { RoutedApp } from './routing.ts';
import { staticLocations } from './static-files.ts';

export function appLocations(routed: RoutedApp): Directive[] {
  const { routing } = routed;
  if (!routing.available) {
    const page = [
      directive('default_type', 'text/plain'),
      directive('return', 503, 'This app is not running.\n'),
    ];
    return [block('location', ['/'], page)];
  }
  const staticAtTop = routing.staticPaths.some(({ url }) => url === '');
  const appLocation = staticAtTop ? '@app' : '/';
  return [
    ...routing.staticPaths.flatMap((mapping) =>
      staticLocations(
        routed,
        mapping,
        mapping.url,
        routing.upstream && !mapping.url ? appLocation : undefined,
      ),
    ),
    ...(routing.upstream ? [block('location', [appLocation], proxyToApp(routed))] : []),
    ...(routing.upstream || staticAtTop ? [] : [block('location', ['/'], [directive('return', 404)])]),
  ];
}

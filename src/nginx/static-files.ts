import { join } from 'node:path';
import { block, type Directive, directive, when } from './directives.ts';
import { currentLink, type Place, PRIVATE_PATH, type RoutedApp } from './routing.ts';

/** First in every location that reads files. A rewrite can bring back the `..` that nginx had removed. */
export const PRIVATE_GUARD = when(
  ['$uri', '~', PRIVATE_PATH.source.replaceAll('\\/', '/')],
  directive('return', 404),
);

export function filesAt(
  { app, routing }: RoutedApp,
  { base, folder }: Place,
): { path: string; noLinks: Directive } {
  // Links are followed up to this folder, which the app cannot replace, and never below it.
  const gate = base === 'data' ? app.paths.dataGate : `${currentLink(app, routing)}/build`;
  return { path: join(gate, folder), noLinks: directive('disable_symlinks', 'on', `from=${gate}`) };
}

/** Serves one mapping at `url`; what it does not hold goes to `fallback`. */
export function staticLocations(
  routed: RoutedApp,
  place: Place,
  url: string,
  fallback: string | undefined,
): Directive[] {
  const { path, noLinks } = filesAt(routed, place);
  const { catchAll } = routed.routing;
  // With an app behind it, a folder without an index must fall through instead of being refused.
  const candidates = [
    '$uri',
    '$uri.html',
    fallback ? '$uri/index.html' : '$uri/',
    ...(catchAll ? [`/${catchAll}`] : []),
  ];
  const lookup = [
    directive('try_files', ...candidates, fallback ?? '=404'),
    directive('index', 'index.html'),
  ];
  return [
    // The top is no ^~ location, or it would shut out the regular expressions of an include.
    block('location', url ? ['^~', `${url}/`] : ['/'], [
      PRIVATE_GUARD,
      directive('alias', `${path}/`),
      noLinks,
      ...lookup,
    ]),
    // The bare URL: a file is served, a folder redirects to its slash.
    ...(url ? [block('location', ['=', url], [directive('alias', path), noLinks])] : []),
  ];
}

import { join } from 'node:path';
import { block, type Directive, directive } from './directives.ts';
import { currentLink, type RoutedApp, type Routing } from './routing.ts';

const PRIVATE_FILES = '/(ENV|Procfile|\\.env(\\.[^/]*)?|\\.git)(/|$)';

/** Serves one mapping at `url`; what it does not hold goes to `fallback`. */
export function staticLocations(
  { app, routing }: RoutedApp,
  mapping: Routing['staticPaths'][number],
  url: string,
  fallback: string | undefined,
): Directive[] {
  // Links are followed up to this folder, which the app cannot replace, and never below it.
  const gate = mapping.base === 'data' ? app.paths.dataGate : `${currentLink(app, routing)}/build`;
  const target = join(gate, mapping.folder);
  const guards = [
    directive('disable_symlinks', 'on', `from=${gate}`),
    block('if', ['$uri', '~', PRIVATE_FILES], [directive('return', 404)]),
  ];
  const lookup = fallback
    ? [directive('try_files', '$uri', '$uri.html', '$uri/index.html', fallback)]
    : [directive('try_files', '$uri', '$uri.html', '$uri/', '=404'), directive('index', 'index.html')];
  return [
    block('location', ['^~', `${url}/`], [directive('alias', `${target}/`), ...guards, ...lookup]),
    // The bare URL: a file is served, a folder redirects to its slash.
    ...(url ? [block('location', ['=', url], [directive('alias', target), ...guards])] : []),
  ];
}

import { join } from 'node:path';
import { DOT_NAME } from '../../env/values.ts';
import {
  block,
  type Directive,
  directive,
  escapeRegex,
  jumpTo,
  setsCacheControl,
  unlessChosen,
  when,
} from '../directives.ts';
import { currentLink, type Place, PRIVATE_PATH, type RoutedApp, type Routing } from '../routing.ts';

/** First in every location that reads files. A rewrite can bring back the `..` that nginx had removed. */
export const PRIVATE_GUARD = when(
  ['$uri', '~', PRIVATE_PATH.source.replaceAll('\\/', '/')],
  directive('return', 404),
);

/** Hides dot files and dot folders, except those that a setting or the location's own URL names. */
export function dotGuard(routing: Routing, url: string, instead = [directive('return', 404)]): Directive {
  const named = [...url.replaceAll('\\.', '.').split(/[/$]/), ...(routing.catchAll?.split('/') ?? [])];
  const allowed = [
    '.well-known',
    ...(routing.allowGit ? ['.git'] : []),
    ...routing.dotNames,
    ...named.filter((name) => DOT_NAME.test(name)),
  ];
  return when(['$uri', '~', `/(?!(?:${allowed.map(escapeRegex).join('|')})(?:/|$))\\.`], ...instead);
}

export function filesAt(
  { app, routing }: RoutedApp,
  { base, folder }: Place,
): { path: string; noLinks: Directive } {
  // Links are followed up to this folder, which the app cannot replace, and never below it.
  const top = base === 'data' ? app.paths.dataFolder : `${currentLink(app, routing)}/build`;
  return { path: join(top, folder), noLinks: directive('disable_symlinks', 'on', `from=${top}`) };
}

/**
 * Has nginx redirect /docs to /docs/ only if that folder has an index, and there is no docs.html.
 * A request for which an `if` held skips try_files, and nginx redirects when it then finds a folder.
 */
const REDIRECT_TO_INDEX = [
  directive('set', '$paas_page', ''),
  when(
    ['-f', '$request_filename$paas_folder_index'],
    directive('set', '$paas_page', '$request_filename.html'),
  ),
  when(['-f', '$paas_page'], directive('rewrite', '^(.*)$', '$1.html', 'last')),
];

/** Serves one mapping at `url`. What it does not hold, and all but GET and HEAD, goes to the location `fallback`. */
export function staticLocations(
  routed: RoutedApp,
  place: Place,
  url: string,
  fallback: string | undefined,
  isPartOfTop = false,
): Directive[] {
  const { path, noLinks } = filesAt(routed, place);
  const { routing } = routed;
  const { catchAll } = routing;
  const tryFiles = (...names: string[]): Directive =>
    directive(
      'try_files',
      ...names.map((name) => (fallback ? name.replace(/\/?$/, '$$paas_unless_get$&') : name)),
      fallback ?? '=404',
    );
  // With something to fall back on, a folder without an index must not be refused.
  const lookup =
    fallback || catchAll
      ? [
          ...REDIRECT_TO_INDEX,
          tryFiles('$uri', '$uri.html', '$uri/index.html', ...(catchAll ? [`/${catchAll}`] : [])),
        ]
      : [tryFiles('$uri', '$uri.html', '$uri/'), directive('index', 'index.html')];
  return [
    // The top is no ^~ location, or it would shut out the regular expressions of an include.
    block('location', url && !isPartOfTop ? ['^~', `${url}/`] : [`${url}/`], [
      PRIVATE_GUARD,
      dotGuard(routing, url, fallback ? jumpTo(fallback) : undefined),
      // The fallback may have to jump again.
      ...(fallback ? [directive('recursive_error_pages', 'on')] : []),
      directive('alias', `${path}/`),
      noLinks,
      ...revalidation(routing),
      ...lookup,
    ]),
    // The bare URL: a file is served, a folder redirects to its slash.
    ...(url
      ? [
          block(
            'location',
            ['=', url],
            [
              directive('alias', path),
              noLinks,
              ...revalidation(routing),
              ...(fallback ? [tryFiles('$uri', '$uri/')] : []),
            ],
          ),
        ]
      : []),
  ];
}

/** A page that a browser kept would name the scripts of a release that is gone. */
function revalidation({ includes }: Routing): Directive[] {
  return setsCacheControl(includes.server)
    ? []
    : unlessChosen([directive('expires', '$paas_expires')], includes.server);
}

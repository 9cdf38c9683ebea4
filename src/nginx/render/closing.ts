import { block, type Directive, directive, jumpTo, override, when } from '../directives.ts';
import type { RoutedApp } from '../routing.ts';

// keepalive_timeout cannot depend on the request. So while a reload is near, a request
// passes through a location that has it at 0, after which nginx closes the connection.

const DETOUR = '/.paas-closing';

export const DETOUR_LOCATION = block(
  'location',
  ['=', DETOUR],
  [
    directive('internal'),
    directive('keepalive_timeout', 0),
    directive('client_max_body_size', 0),
    directive('rewrite', '^', '$paas_way_back', 'last'),
  ],
);

export const isDetour = ({ name, args }: Directive): boolean => name === 'rewrite' && args[1] === DETOUR;

/** Comes back to the same location, where the file's name no longer fits. A URL that the rewrite would change for the app does not go. */
export function detour({ app, routing }: RoutedApp): Directive {
  return when(
    ['-f', `${app.host.paths.reloading}$paas_way_back${routing.upstream ? '$paas_unless_plain' : ''}`],
    directive('set', '$paas_way_back', '$uri'),
    directive('rewrite', '^', DETOUR, 'last'),
  );
}

/** Keeps any URL as it is, but a request that has come as an error page cannot jump. */
export const jumpToTwin = ({ app }: RoutedApp, name: string): Directive =>
  when(['-f', app.host.paths.reloading], ...jumpTo(name));

export const closingTwin = (name: string, content: Directive[]): Directive =>
  block('location', [name], override(content, [directive('keepalive_timeout', 0)]));

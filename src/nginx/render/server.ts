import { join } from 'node:path';
import type { App } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';
import type { Directive } from '../../state/includes.ts';
import { block, directive, flatten, override, unlessChosen, when } from '../directives.ts';
import { typesFile, withAddedTypes } from '../mime-types.ts';
import { CHALLENGES, TOKEN_FILE } from '../probe.ts';
import type { MountedApp } from '../routing.ts';
import { accessRules, guards } from './access.ts';
import { DETOUR_LOCATION, isDetour } from './closing.ts';
import { appLocations } from './locations.ts';
import { BODY_SINK_LOCATION, proxySettings } from './proxy.ts';
import { wakeLocation } from './sleep.ts';
import { PRIVATE_GUARD } from './static-files.ts';

const COMPRESSED_TYPES =
  `text/plain text/css text/xml text/csv text/javascript application/javascript application/json
  application/xml application/rss+xml application/atom+xml application/wasm application/manifest+json image/svg+xml`.split(
    /\s+/,
  );

export function server(host: Host, head: Directive[], apps: MountedApp[]): Directive {
  const takesUnderscores = apps.some(({ routing }) => routing.underscoreHeaders);
  const mounted = apps.map((one) => ({ ...one, takesUnderscores }));
  const common = [
    ...(takesUnderscores ? [directive('underscores_in_headers', 'on')] : []),
    directive('absolute_redirect', 'off'),
    directive('server_tokens', 'off'),
    // A cached look at the slot marker would keep traffic on the old release.
    directive('open_file_cache', 'off'),
    directive('root', join(host.paths.nginx, 'empty')),
    directive('gzip', 'on'),
    directive('gzip_types', ...COMPRESSED_TYPES),
    directive('gzip_min_length', 1024),
    directive('gzip_proxied', 'any'),
    directive('gzip_vary', 'on'),
  ];
  const [first] = mounted;
  const body =
    first && mounted.length === 1 && first.path === ''
      ? ownServer(first, common)
      : sharedServer(mounted, common);
  const sleepers = new Map(mounted.flatMap((one) => (one.routing.sleeps ? [[one.app.name, one]] : [])));
  const wakers = [...sleepers.values()].map(wakeLocation);
  // Only those that are used: nginx keeps about 14 kB for each location, and for each `if` in one.
  const all = flatten(body);
  const helpers = [
    ...(all.some(({ name }) => name === 'mirror') ? [BODY_SINK_LOCATION] : []),
    ...(all.some(isDetour) ? [DETOUR_LOCATION] : []),
  ];
  return block(
    'server',
    [],
    [...head, ...fileTypes(host, mounted), challenges(host), ...helpers, ...wakers, ...body],
  );
}

export function challenges({ paths, nginx }: Host): Directive {
  // A CA and our own probe get past the app's limit, and past any that the server's config sets.
  const unlimited = nginx.requestsPerApp ? ['limit_conn_dry_run', 'limit_req_dry_run'] : [];
  return block(
    'location',
    ['^~', CHALLENGES],
    [
      PRIVATE_GUARD,
      ...unlimited.map((name) => directive(name, 'on')),
      directive('alias', `${paths.challenges}/`),
      directive('disable_symlinks', 'on', `from=${paths.challenges}`),
      directive('auth_basic', 'off'),
      directive('allow', 'all'),
      block('location', ['=', CHALLENGES + TOKEN_FILE], [directive('access_log', 'off')]),
    ],
  );
}

const includeInForce = ({ routing }: MountedApp): Directive[] =>
  routing.available && !routing.maintenance ? routing.includes.server : [];

/** Settings go at server level, where the locations of the app's include inherit them. */
function ownServer(mounted: MountedApp, common: Directive[]): Directive[] {
  const included = withAddedTypes(includeInForce(mounted));
  const { httpsOnly, addresses } = mounted.routing;
  const mayIntercept = httpsOnly || included.length > 0 || Object.values(addresses).some(Boolean);
  return [
    // No redirect or refusal further down may come between a CA and its challenge.
    ...(mayIntercept ? [when(['$uri', '~', `^${CHALLENGES.replace('.', '\\.')}`], directive('break'))] : []),
    ...guards(mounted),
    ...unlessChosen([...common, ...settings(mounted)], included),
    ...appLocations(mounted, included),
  ];
}

/** Each app's settings go inside its own locations, where they cannot touch the others. */
function sharedServer(mounted: MountedApp[], common: Directive[]): Directive[] {
  const locations = mounted.flatMap((one) => {
    const isAnothers = (url = ''): boolean =>
      mounted.some(({ path }) => path.length > one.path.length && `${url}/`.startsWith(`${path}/`));
    return appLocations(one, [])
      .filter(({ args }) => !isAnothers(args.at(-1)))
      .map((location) => ({
        ...location,
        block: override([...guards(one), ...settings(one)], location.block ?? []),
      }));
  });
  const rest = mounted.some(({ path }) => path === '')
    ? []
    : [block('location', ['/'], [directive('return', 404)])];
  return [...common, directive('access_log', 'off'), ...locations, ...rest];
}

export const accessLog = ({ paths }: App): Directive =>
  directive('access_log', join(paths.logs, 'access.log'), 'paas', 'buffer=32k', 'flush=1s');

function settings(mounted: MountedApp): Directive[] {
  const { app, routing } = mounted;
  return [
    directive('set', '$paas_app', app.name),
    accessLog(app),
    directive('error_log', join(app.paths.logs, 'error.log')),
    directive('client_max_body_size', routing.limits.bodyBytes),
    ...accessRules(mounted),
    ...proxySettings(routing),
  ];
}

/** Only for a name that serves files, since nginx builds a table for each. */
function fileTypes(host: Host, mounted: MountedApp[]): Directive[] {
  const included = mounted.flatMap(includeInForce);
  if (included.length === 0 && mounted.every(({ routing }) => routing.staticPaths.length === 0)) return [];
  const table = included.some(({ name }) => name === 'types') ? [] : [directive('include', typesFile(host))];
  return [...unlessChosen([directive('types_hash_bucket_size', 128)], included), ...table];
}

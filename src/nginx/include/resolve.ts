import { posix } from 'node:path';
import { FileError } from '../../lib/errors.ts';
import { isWithin } from '../../lib/text/paths.ts';
import { directive, type Directive, escapeRegex, flatten, override, OWN_UPSTREAM } from '../directives.ts';
import { dotGuard, filesAt, PRIVATE_GUARD } from '../render/static-files.ts';
import { type HasData, locateFolder, type Place, type RoutedApp, type Routing } from '../routing.ts';
import { assertSafe, refusal } from './rules.ts';

/** Checks an app's includes, and ties their paths to the app's own folders. Root does this, not the deploy. */
export function resolveIncludes(routed: RoutedApp, trusted: boolean): Routing['includes'] {
  const { server, location } = routed.routing.includes;
  assertIncludesAllowed(routed.app, routed.routing, trusted);
  return { server: resolve(routed, server, trusted, []), location };
}

export function assertIncludesAllowed(
  app: HasData,
  { appDir, includes: { server, location } }: Pick<Routing, 'appDir' | 'includes'>,
  trusted: boolean,
): void {
  const top = server.find(({ name, args }) => name === 'location' && /^(\^~ )?\/$/.test(args.join(' ')));
  if (top?.source) {
    const hint = 'Put its directives in the file that PAAS_NGINX_LOCATION_FILE names.';
    throw new FileError(top.source.file, top.source.line, 'location / is defined by paas', hint);
  }
  const misplaced = location.find(({ name }) =>
    ['location', 'proxy_pass', 'root', 'alias', 'try_files'].includes(name),
  );
  if (misplaced?.source) {
    const { file, line } = misplaced.source;
    throw new FileError(
      file,
      line,
      `${misplaced.name} cannot go inside location /`,
      'Move it to NGINX_INCLUDE_FILE.',
    );
  }
  if (trusted) return;
  assertSafe(server);
  assertSafe(location, { name: 'location /', args: [] }, true);
  const outside = flatten(server).find((one) => isPath(one) && !placeOf(app, appDir, one));
  if (outside) throw refusal(outside, 'must name a folder of the app, or one under $DATA_ROOT');
}

const isPath = ({ name }: Directive): boolean => name === 'root' || name === 'alias';

function placeOf(app: HasData, appDir: string, { args }: Directive, persisted?: string[]): Place | undefined {
  return args.length === 1 ? locateFolder(app, appDir, args[0] ?? '', persisted) : undefined;
}

/** With `root public`, the location /uploads/ reads public/uploads. If that lasts, all that it reads does. */
function persistedFor({ routing }: RoutedApp, one: Directive, location?: Directive): string[] {
  const { persisted = [] } = routing;
  const [folder = ''] = one.args;
  const prefix = /^\^?(\/[^\\^$.*+?()[{|]*)/.exec(location?.args.at(-1) ?? '')?.[1] ?? '';
  const reads = posix.join(folder, one.name === 'root' ? prefix : '');
  return persisted.some((path) => isWithin(path, reads)) ? [''] : [];
}

/**
 * `root` moves into each location that reads files, next to its guards. Left at server level, it
 * would also serve a rewritten URL that matches no location, and so passes no guard.
 */
function resolve(
  routed: RoutedApp,
  directives: Directive[],
  trusted: boolean,
  inherited: Directive[],
  parent?: Directive,
  root?: Directive,
): Directive[] {
  const paths = directives.filter(isPath);
  const own = paths.length === 0 && root && persistedFor(routed, root, parent).length > 0 ? [root] : paths;
  const files = own.length > 0 ? own.flatMap((one) => resolvePath(routed, one, parent)) : inherited;
  const rest = directives
    .filter((one) => !paths.includes(one))
    .flatMap((one) => {
      if (one.name === 'proxy_pass') return resolveProxyPass(one, parent);
      if (one.name !== 'location' || !one.block) return one;
      // nginx hands an alias down by itself, with the prefix that it belongs to.
      const handedDown = files.filter(({ name }) => name !== 'alias');
      const nearestRoot = paths.length > 0 ? paths.find(({ name }) => name === 'root') : root;
      return { ...one, block: resolve(routed, one.block, trusted, handedDown, one, nearestRoot) };
    });
  if (!parent) return rest;
  // Forbidding links would hide the slot marker, and such a location sends no file.
  if (rest.some(({ name }) => name === 'proxy_pass'))
    return [...files.filter(({ name }) => name !== 'disable_symlinks'), ...rest];
  if (trusted) return override(files, rest);
  const sendsFiles =
    files.length > 0 &&
    !rest.some(
      ({ name, args }) => name === 'return' || (name === 'deny' && args[0] === 'all' && rest.length === 1),
    );
  return [
    PRIVATE_GUARD,
    ...(sendsFiles ? [dotGuard(routed.routing, parent.args.at(-1) ?? '')] : []),
    ...files,
    ...rest,
  ];
}

function resolvePath(routed: RoutedApp, one: Directive, parent?: Directive): Directive[] {
  const place = placeOf(routed.app, routed.routing.appDir, one, persistedFor(routed, one, parent));
  // Only a trusted app gets this far with a path of the server's.
  if (!place) return [one];
  const { path, noLinks } = filesAt(routed, place);
  // With a slash on only one side, /files../x would be read as ../x.
  const slash = one.name === 'alias' && parent?.args.at(-1)?.endsWith('/') ? '/' : '';
  return [{ ...one, args: [path + slash] }, noLinks];
}

/** With a variable in proxy_pass, nginx no longer swaps the location's prefix for the given path. */
function resolveProxyPass(one: Directive, location?: Directive): Directive[] {
  const [target = ''] = one.args;
  const path = target.startsWith(`${OWN_UPSTREAM}/`) ? target.slice(OWN_UPSTREAM.length) : '';
  if (!path || path.includes('$') || location?.args[0]?.startsWith('~')) return [one];
  const swapPrefix = directive(
    'rewrite',
    `^${escapeRegex(location?.args.at(-1) ?? '')}(.*)$`,
    `${path}$1`,
    'break',
  );
  return [swapPrefix, { ...one, args: [OWN_UPSTREAM] }];
}

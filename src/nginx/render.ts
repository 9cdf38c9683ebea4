import type { Host } from '../state/host.ts';
import { render } from '../text/template.ts';
import { block, type Directive, directive, printDirectives } from './directives.ts';
import { appLocations } from './locations.ts';
import { upstreams } from './proxy.ts';
import type { RoutedApp } from './routing.ts';
import template from './templates/paas.conf.mustache?raw';

const NAME_BUCKET_SIZE = 512;

/** The one config file for all apps. */
export function renderNginxConfig(host: Host, apps: RoutedApp[]): string {
  const names = new Set(apps.flatMap(({ routing }) => routing.mounts.map((mount) => mount.host)));
  return render(template, {
    nameBucketSize: host.nginx.nameBucketSize ? undefined : NAME_BUCKET_SIZE,
    listen: printDirectives(listen(host), '  ').trimEnd(),
    apps: printDirectives([
      ...apps.flatMap(upstreams),
      ...[...names].map((name) => server(host, name, apps)),
    ]),
  });
}

function server(host: Host, name: string, apps: RoutedApp[]): Directive {
  const mounted = apps.flatMap((routed) =>
    routed.routing.mounts.filter((mount) => mount.host === name).map(({ path }) => ({ ...routed, path })),
  );
  return block(
    'server',
    [],
    [
      ...listen(host),
      directive('server_name', serverName(host, name)),
      directive('absolute_redirect', 'off'),
      directive('server_tokens', 'off'),
      // A cached look at the slot marker would keep traffic on the old release.
      directive('open_file_cache', 'off'),
      ...mounted.flatMap(appLocations),
    ],
  );
}

function listen({ nginx }: Host): Directive[] {
  const addresses = nginx.loopbackOnly ? ['127.0.0.1', '[::1]'] : ['*', '[::]'];
  return addresses
    .slice(0, nginx.ipv6 ? 2 : 1)
    .map((address) => directive('listen', `${address}:${nginx.httpPort}`));
}

/** A name too long for the hash buckets that the host's own config sets is matched as a pattern. */
function serverName(host: Host, name: string): string {
  const fits = name.length + 18 <= (host.nginx.nameBucketSize ?? NAME_BUCKET_SIZE);
  return fits ? name : `~^${name.replaceAll('.', '\\.').replace('*', '.+')}$`;
}

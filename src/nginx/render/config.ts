import { render } from '../../lib/text/template.ts';
import type { Host, Standby } from '../../state/host.ts';
import { webhookNames } from '../../state/webhooks.ts';
import { block, type Directive, directive, DOLLAR, printDirectives, when } from '../directives.ts';
import { hostNames } from '../installed.ts';
import { DEFAULT_NAME, type MountedApp, type RoutedApp } from '../routing.ts';
import { webhookServer } from '../webhook-server.ts';
import { cacheZone } from './cache.ts';
import { HEADER_BUFFERS, listeners, NAME_BUCKET_SIZE } from './listen.ts';
import template from './paas.conf.mustache?raw';
import { upstreams } from './proxy.ts';
import { redirectingServer } from './redirect.ts';
import { challenges, server } from './server.ts';
import { openLocation, wakerUpstream } from './sleep.ts';
import { standbyServer } from './standby.ts';
import { proxyLists } from './visitor.ts';

/** The one config file for all apps. `certificateFor` gives the file that holds a name's key and chain. */
export function renderNginxConfig(
  host: Host,
  apps: RoutedApp[],
  certificateFor: (name: string) => string,
  standby?: Standby,
): string {
  const byName = new Map<string, MountedApp[]>();
  for (const routed of apps) {
    for (const { host: name, path } of routed.routing.mounts)
      byName.set(name, [...(byName.get(name) ?? []), { ...routed, path }]);
  }
  const sleeps = !standby && apps.some(({ routing }) => routing.sleeps);
  // First, so that it gets unknown names unless another site already does.
  const unknownNames = block(
    'server',
    [],
    [
      ...listeners(host, DEFAULT_NAME, certificateFor(DEFAULT_NAME), apps),
      directive('access_log', 'off'),
      when(['$host', '!=', DEFAULT_NAME], directive('return', 404)),
      challenges(host),
      ...(sleeps ? openLocation(host) : []),
      block('location', ['/'], [directive('return', 404)]),
    ],
  );
  const head = (name: string): Directive[] => listeners(host, name, certificateFor(name), apps);
  const serving = (): Directive[] => [
    ...apps.flatMap(upstreams),
    ...apps.flatMap(cacheZone),
    ...[...byName].map(([name, mounted]) => server(host, head(name), mounted)),
    ...apps.flatMap((routed) =>
      (routed.routing.redirects ?? []).map((name) =>
        block('server', [], [...head(name), ...redirectingServer(routed)]),
      ),
    ),
    ...webhookNames(host).flatMap((name) => webhookServer(host, head(name))),
  ];
  const standingBy = (state: Standby): Directive[] =>
    [...hostNames(apps), ...webhookNames(host)].map((name) => {
      const routings = (byName.get(name) ?? []).map(({ routing }) => routing);
      return block('server', [], [...head(name), ...standbyServer(host, state, routings)]);
    });
  const printed = printDirectives([
    unknownNames,
    ...(sleeps ? [wakerUpstream(host)] : []),
    ...(standby ? standingBy(standby) : serving()),
  ]);
  return render(template, {
    nameBucketSize: host.nginx.nameBucketSize ? undefined : NAME_BUCKET_SIZE,
    headerBuffers: host.nginx.setsHeaderBuffers ? undefined : HEADER_BUFFERS.join(' '),
    requestsPerApp: host.nginx.requestsPerApp,
    caches: apps.some(({ routing }) => routing.cache),
    sleeps,
    proxyLists: printDirectives(proxyLists(host, apps)),
    usesDollar: printed.includes(DOLLAR),
    servers: printed,
  });
}

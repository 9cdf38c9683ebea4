import { BlockList, isIPv6 } from 'node:net';
import { digest } from '../../lib/text/digest.ts';
import { type Host, trustedForwarder } from '../../state/host.ts';
import { block, type Directive, directive, flatten } from '../directives.ts';
import type { MountedApp, RoutedApp, Routing } from '../routing.ts';

/** Set to nothing, so that a client's own never reach the app. */
const DROPPED_HEADERS = [
  'Forwarded',
  'Proxy',
  ...['Scheme', 'Protocol', 'Server', 'Ssl'].map((name) => `X-Forwarded-${name}`),
];

/** With the port that the visitor named, if any. */
export const VISITED_HOST = '$host$paas_host_port';

export const visitorScheme = ({ trustedProxies }: Routing): string =>
  trustedProxies ? '$paas_scheme' : '$scheme';

/** The networks that NGINX_CLOUDFLARE_ACL lets in. */
export const admitted = ({ cloudflare }: Routing): string[] =>
  cloudflare ? [...cloudflare, '127.0.0.1', '::1'] : [];

/** One for each list and not for each app, since nginx's table of variables is small. */
const listVariable = (networks: string[]): string => `$paas_${digest(networks)}`;

export function proxyLists(host: Host, apps: RoutedApp[]): Directive[] {
  const lists = new Map(
    apps.flatMap(({ routing: { trustedProxies: list } }) => (list ? [[listVariable(list), list]] : [])),
  );
  return [...lists].map(([variable, networks]) =>
    block(
      'geo',
      ['$realip_remote_addr', variable],
      [...new Set([...networks, ...trustedForwarder(host)])].map((network) => directive(network, 1)),
    ),
  );
}

export const proxyVerdict = ({ trustedProxies }: Routing): Directive[] =>
  trustedProxies ? [directive('set', '$paas_via_proxy', listVariable(trustedProxies))] : [];

/** Has nginx take a trusted proxy's word for the visitor's address and scheme. After a move, the old server is one. */
export function proxyTrust({ app, routing }: RoutedApp): Directive[] {
  const hasOwnWay = flatten(Object.values(routing.includes).flat()).some(({ name }) =>
    name.startsWith('real_ip_'),
  );
  const forwarder = hasOwnWay ? [] : trustedForwarder(app.host);
  if (!routing.trustedProxies && forwarder.length === 0) return [];
  // The Cloudflare list must judge Cloudflare's address, not the visitor's behind it.
  const passedOver = (routing.trustedProxies ?? []).filter(
    (network) =>
      !admitted(routing).some((other) => holdsStartOf(network, other) || holdsStartOf(other, network)),
  );
  return [
    ...proxyVerdict(routing),
    ...[...passedOver, ...forwarder].map((network) => directive('set_real_ip_from', network)),
    directive('real_ip_header', 'X-Forwarded-For'),
    directive('real_ip_recursive', 'on'),
  ];
}

function holdsStartOf(network: string, other: string): boolean {
  const family = (address: string): 'ipv4' | 'ipv6' => (isIPv6(address) ? 'ipv6' : 'ipv4');
  const [[address = '', bits], [start = '']] = [network.split('/'), other.split('/')];
  const list = new BlockList();
  list.addSubnet(address, Number(bits ?? (isIPv6(address) ? 128 : 32)), family(address));
  return list.check(start, family(start));
}

/** What the app is told about the visitor. */
export function forwardedHeaders({ routing, path, takesUnderscores }: MountedApp): Directive[] {
  const client = routing.cloudflare ? '$paas_cloudflare_client' : '$remote_addr';
  const headers = Object.entries({
    Host: VISITED_HOST,
    Connection: '',
    'X-Forwarded-For': client,
    'X-Forwarded-Host': VISITED_HOST,
    'X-Forwarded-Port': routing.trustedProxies ? '$paas_proxied_port' : '$paas_port',
    'X-Forwarded-Proto': visitorScheme(routing),
    'X-Forwarded-Prefix': path,
    'X-Real-IP': client,
    'X-Request-Start': '$msec',
    ...Object.fromEntries(DROPPED_HEADERS.map((name) => [name, ''])),
  });
  const ours = headers.map(([name, value]) => directive('proxy_set_header', name, value));
  if (!takesUnderscores) return ours;
  // WSGI, Rack and PHP cannot tell X_Real_IP from X-Real-IP.
  const lookAlikes = headers.flatMap(([name]) => spellings(name).slice(1));
  return [
    ...ours,
    ...lookAlikes.map((name) => directive('proxy_set_header', name, '')),
    directive('proxy_headers_hash_bucket_size', 256),
  ];
}

/** The name itself first, then each way to write it with underscores. */
function spellings(name: string): string[] {
  const [first = '', ...rest] = name.split('-');
  return rest.reduce(
    (made, part) => made.flatMap((start) => [`${start}-${part}`, `${start}_${part}`]),
    [first],
  );
}

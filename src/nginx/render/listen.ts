import { compareVersions } from '../../lib/text/version.ts';
import type { Host } from '../../state/host.ts';
import { type Directive, directive, escapeRegex } from '../directives.ts';
import type { RoutedApp } from '../routing.ts';

export const NAME_BUCKET_SIZE = 512;
/** Node takes 16 kB of headers, and nginx by itself 8 kB in a line. */
export const HEADER_BUFFERS = ['4', '16k'];

/** From 1.25.1 on, HTTP/2 is a directive of its own and no longer a flag of `listen`. */
function hasHttp2Directive(version: string): boolean {
  return compareVersions(version, '1.25.1') >= 0;
}

/** The head of a server block: where it listens, under which name, with which certificate. */
export function listeners(host: Host, name: string, certificate: string, apps: RoutedApp[]): Directive[] {
  const { httpPort, httpsPort, version } = host.nginx;
  const modern = hasHttp2Directive(version);
  return [
    ...addresses(host, apps).flatMap((address) => [
      directive('listen', `${address}:${httpPort}`),
      directive('listen', `${address}:${httpsPort}`, 'ssl', ...(modern ? [] : ['http2'])),
    ]),
    ...(modern ? [directive('http2', 'on')] : []),
    directive('server_name', serverName(host, name)),
    directive('ssl_certificate', certificate),
    directive('ssl_certificate_key', certificate),
    directive('ssl_protocols', 'TLSv1.2', 'TLSv1.3'),
    directive('ssl_session_cache', 'shared:paas:4m'),
  ];
}

/** On a server nothing listens on one address alone: that would take it away from every other site. */
function addresses({ nginx }: Host, apps: RoutedApp[]): string[] {
  if (!nginx.loopbackOnly) return nginx.ipv6 ? ['*', '[::]'] : ['*'];
  const chosen = apps.flatMap(({ routing }) =>
    routing.addresses.ipv4?.startsWith('127.') ? routing.addresses.ipv4 : [],
  );
  return [...new Set(['127.0.0.1', ...chosen, ...(nginx.ipv6 ? ['[::1]'] : [])])];
}

/** A name too long for the hash buckets that the host's own config sets is matched as a pattern. */
function serverName(host: Host, name: string): string {
  const fits = name.length + 18 <= (host.nginx.nameBucketSize ?? NAME_BUCKET_SIZE);
  return fits ? name : `~^${escapeRegex(name).replace('\\*', '.+')}$`;
}

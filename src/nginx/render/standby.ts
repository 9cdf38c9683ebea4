import { join } from 'node:path';
import { type Host, type Standby, trustedForwarder } from '../../state/host.ts';
import { block, type Directive, directive } from '../directives.ts';
import { DEFAULT_NAME, type Routing } from '../routing.ts';
import { challenges } from './server.ts';
import { proxyVerdict, VISITED_HOST, visitorScheme } from './visitor.ts';

/** The body of every name's server block while the apps run elsewhere. `routings` are those with that name. */
export function standbyServer(host: Host, { forwardTo }: Standby, routings: Routing[]): Directive[] {
  const quiet = directive('server_tokens', 'off');
  if (!forwardTo) return [quiet, challenges(host), block('location', ['/'], [directive('return', 503)])];
  const proxied = routings.find(({ trustedProxies }) => trustedProxies);
  const headers = {
    Host: VISITED_HOST,
    'X-Forwarded-For': '$proxy_add_x_forwarded_for',
    'X-Forwarded-Proto': proxied ? visitorScheme(proxied) : '$scheme',
    Upgrade: '$http_upgrade',
    Connection: '$http_connection',
  };
  const settings = {
    // Limits, time-outs and compression are the other server's to decide.
    client_max_body_size: '0',
    proxy_read_timeout: '24d',
    proxy_send_timeout: '1h',
    proxy_http_version: '1.1',
    proxy_request_buffering: 'off',
    proxy_buffering: 'off',
    proxy_redirect: 'off',
    proxy_buffer_size: '64k',
    proxy_buffers: '4 64k',
    // It has our local CA, whose certificate for this name proves who answers, whatever the app's own is.
    proxy_ssl_name: DEFAULT_NAME,
    proxy_ssl_server_name: 'on',
    proxy_ssl_verify: 'on',
    proxy_ssl_protocols: 'TLSv1.2 TLSv1.3',
  };
  return [
    quiet,
    directive('underscores_in_headers', 'on'),
    // The apps may have come here from a third server, which still forwards.
    ...trustedForwarder(host).flatMap((address) => [
      directive('set_real_ip_from', address),
      directive('real_ip_header', 'X-Forwarded-For'),
    ]),
    ...(proxied ? proxyVerdict(proxied) : []),
    block(
      'location',
      ['/'],
      [
        ...Object.entries(settings).map(([name, words]) => directive(name, ...words.split(' '))),
        directive('proxy_ssl_trusted_certificate', join(host.paths.nginx, 'ca.crt')),
        ...Object.entries(headers).map(([name, value]) => directive('proxy_set_header', name, value)),
        directive('proxy_pass', `$scheme://${forwardTo.includes(':') ? `[${forwardTo}]` : forwardTo}`),
      ],
    ),
  ];
}

import type { Directive } from '../../state/includes.ts';
import { block, directive, when } from '../directives.ts';
import { redirectTarget, type RoutedApp } from '../routing.ts';
import { accessLog, challenges } from './server.ts';
import { proxyTrust, visitorScheme } from './visitor.ts';

/** The body of the server block of a name in PAAS_REDIRECT_FROM. */
export function redirectingServer({ app, routing }: RoutedApp): Directive[] {
  const target = redirectTarget(routing.mounts);
  if (!target) return [directive('return', 404)];
  const { httpsPort } = app.host.nginx;
  // A proxy in front has ports of its own.
  const securePort = httpsPort === 443 || routing.trustedProxies ? '' : `:${httpsPort}`;
  const origin = routing.httpsOnly
    ? `https://${target.host}${securePort}`
    : `${visitorScheme(routing)}://${target.host}$paas_host_port`;
  const url = `${origin}${target.path}$request_uri`;
  return [
    ...proxyTrust({ app, routing }),
    directive('server_tokens', 'off'),
    accessLog(app),
    directive('client_max_body_size', 0),
    challenges(app.host),
    block(
      'location',
      ['/'],
      [
        // After a 301, a client would repeat a POST as a GET.
        when(['$paas_unless_get', '!=', ''], directive('return', 308, url)),
        directive('return', 301, url),
      ],
    ),
  ];
}

import { type Directive, directive, escapeRegex, when } from '../directives.ts';
import type { RoutedApp } from '../routing.ts';
import { admitted, proxyTrust, visitorScheme } from './visitor.ts';

/** Checks that end a request before it reaches the app or its files. */
export function guards({ app, routing }: RoutedApp): Directive[] {
  const { ipv4, ipv6, noIpv6 } = routing.addresses;
  const allowed = [
    ipv4 ? escapeRegex(ipv4) : '[\\d.]+',
    ...(noIpv6 ? [] : [ipv6 ? escapeRegex(ipv6) : '.*:.*']),
  ];
  return [
    ...proxyTrust({ app, routing }),
    ...(ipv4 || ipv6 || noIpv6
      ? [when(['$server_addr', '!~', `^(${allowed.join('|')})$`], directive('return', 404))]
      : []),
    ...(routing.httpsOnly ? toHttps({ app, routing }) : []),
    ...(routing.allowGit ? [] : [when(['$uri', '~', '/\\.git(/|$)'], directive('return', 403))]),
  ];
}

function toHttps({ app, routing }: RoutedApp): Directive[] {
  const { httpsPort } = app.host.nginx;
  const redirect = (port: string): Directive => directive('return', 301, `https://$host${port}$request_uri`);
  return [
    // Our port is not the proxy's.
    ...(routing.trustedProxies ? [when(['$paas_proxy_scheme', '=', 'http'], redirect(''))] : []),
    when([visitorScheme(routing), '=', 'http'], redirect(httpsPort === 443 ? '' : `:${httpsPort}`)),
  ];
}

export function accessRules({ app, routing }: RoutedApp): Directive[] {
  const isProtected = Object.keys(routing.users).length > 0;
  return [
    ...admitted(routing).map((network) => directive('allow', network)),
    ...(routing.cloudflare ? [directive('deny', 'all')] : []),
    ...(isProtected
      ? [directive('auth_basic', app.name), directive('auth_basic_user_file', app.paths.passwords)]
      : []),
  ];
}

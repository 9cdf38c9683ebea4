import { type Directive, directive, escapeRegex, when } from './directives.ts';
import type { RoutedApp } from './routing.ts';

/** Checks that end a request before it reaches the app or its files. */
export function guards({ app, routing }: RoutedApp): Directive[] {
  const { ipv4, ipv6, noIpv6 } = routing.addresses;
  const { httpsPort } = app.host.nginx;
  const allowed = [
    ipv4 ? escapeRegex(ipv4) : '[\\d.]+',
    ...(noIpv6 ? [] : [ipv6 ? escapeRegex(ipv6) : '.*:.*']),
  ];
  const secureUrl = `https://$host${httpsPort === 443 ? '' : `:${httpsPort}`}$request_uri`;
  return [
    ...(ipv4 || ipv6 || noIpv6
      ? [when(['$server_addr', '!~', `^(${allowed.join('|')})$`], directive('return', 404))]
      : []),
    ...(routing.httpsOnly ? [when(['$scheme', '=', 'http'], directive('return', 301, secureUrl))] : []),
    ...(routing.allowGit ? [] : [when(['$uri', '~', '/\\.git(/|$)'], directive('return', 403))]),
  ];
}

export function accessRules({ app, routing }: RoutedApp): Directive[] {
  const networks = routing.cloudflare ? [...routing.cloudflare, '127.0.0.1', '::1'] : [];
  const isProtected = Object.keys(routing.users).length > 0;
  return [
    ...networks.map((network) => directive('allow', network)),
    ...(routing.cloudflare ? [directive('deny', 'all')] : []),
    ...(isProtected
      ? [directive('auth_basic', app.name), directive('auth_basic_user_file', app.paths.passwords)]
      : []),
  ];
}

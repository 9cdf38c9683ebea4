import { hostAndPort } from '../nginx/directives.ts';
import { hostNames } from '../nginx/installed.ts';
import type { Mount } from '../nginx/routing.ts';
import { type Host, typed } from '../state/host.ts';
import { isWeb } from '../state/instances.ts';
import { lastOrder } from '../tls/orders.ts';
import type { Change } from './change.ts';
import type { Formation } from './formation.ts';
import { servesHttp, webAddress } from './routing-plan.ts';

export function urlOf({ nginx }: Host, { host, path }: Mount, secure = false): string {
  const [scheme, port, usual] = secure ? ['https', nginx.httpsPort, 443] : ['http', nginx.httpPort, 80];
  return `${scheme}://${host.replace('*', 'www')}${port === usual ? '' : `:${port}`}${path}`;
}

/** The last line is the URL, so that scripts can take it. */
export function announce(
  { app, report }: Change,
  { release, routing, instances, settings }: Formation,
): void {
  report.step(`${app.name} v${release.number} is live`);
  const mount = routing?.mounts.find(({ host }) => !host.startsWith('*')) ?? routing?.mounts[0];
  if (routing && !routing.available) report.info('web is scaled to 0, so it answers 503.');
  for (const name of routing && app.host.acme ? hostNames([{ app, routing }]) : []) {
    const failure = lastOrder(app.host, name)?.failure;
    if (failure) report.warn(`the last order of a certificate for ${name} failed: ${failure.message}`);
  }
  if (mount) return report.line(urlOf(app.host, mount, routing?.httpsOnly));
  if (!servesHttp(release, settings)) return report.info('It has no web process, and so no URL.');

  report.info('It has no domain yet. To serve it through nginx, give it one:');
  report.info(`  ${typed(app.host, `config:set ${app.name} NGINX_SERVER_NAME=example.com`)}`);
  const web = instances.find(isWeb);
  if (!web) return;
  report.info('Until its next release it answers, on the server itself, at');
  report.line(`http://${hostAndPort(webAddress(settings), web.port)}`);
}

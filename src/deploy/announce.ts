import { hostAndPort } from '../nginx/directives.ts';
import type { Mount } from '../nginx/routing.ts';
import { type Host, typed } from '../state/host.ts';
import { isWeb } from '../state/instances.ts';
import type { Change } from './change.ts';
import type { Formation } from './formation.ts';
import { servesHttp, webAddress } from './routing-plan.ts';

export function urlOf({ nginx }: Host, { host, path }: Mount): string {
  return `http://${host.replace('*', 'www')}${nginx.httpPort === 80 ? '' : `:${nginx.httpPort}`}${path}`;
}

/** The last line is the URL, so that scripts can take it. */
export function announce(
  { app, report }: Change,
  { release, routing, instances, settings }: Formation,
): void {
  report.step(`${app.name} v${release.number} is live`);
  const mount = routing?.mounts.find(({ host }) => !host.startsWith('*')) ?? routing?.mounts[0];
  if (routing && !routing.available) report.info('web is scaled to 0, so it answers 503.');
  if (mount) return report.line(urlOf(app.host, mount));
  if (!servesHttp(release)) return report.info('It has no web process, and so no URL.');

  report.info('It has no domain yet. To serve it through nginx, give it one:');
  report.info(`  ${typed(app.host, `config:set ${app.name} NGINX_SERVER_NAME=example.com`)}`);
  const web = instances.find(isWeb);
  if (!web) return;
  report.info('Until its next release it answers, on the server itself, at');
  report.line(`http://${hostAndPort(webAddress(settings), web.port)}`);
}

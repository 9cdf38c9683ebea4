import { lastOrder } from '../../../host/tls/orders.ts';
import { explain } from '../../../lib/errors.ts';
import { shellJoin } from '../../../lib/text/shell.ts';
import { hostAndPort } from '../../../nginx/directives.ts';
import { hostNames, readRouted } from '../../../nginx/installed.ts';
import { type Mount, mountText, type Routing } from '../../../nginx/routing.ts';
import type { App } from '../../../state/app.ts';
import { typed } from '../../../state/host.ts';
import { isWeb } from '../../../state/instances.ts';
import type { Change } from '../../change/change.ts';
import { urlOf } from '../../plan/address.ts';
import { servesHttp } from '../../plan/routing.ts';
import type { Transition } from '../transition.ts';

/** The mounts at which nginx hands visitors to us, and what to say of the others. */
async function reach(
  { app }: Change,
  routing: Routing,
  isRerouted: boolean,
): Promise<{ reached: Mount[]; warnings: string[] }> {
  const announced = routing.httpsOnly ? 'https' : 'http';
  try {
    const misses = await (
      await import('./reach.ts')
    ).tryApp({ app, routing }, isRerouted ? undefined : [announced]);
    return {
      reached: routing.mounts.filter(
        ({ host }) => !misses.some(({ name, scheme }) => name === host && scheme === announced),
      ),
      warnings: misses.map(({ scheme, name, problem, fix }) => `${scheme}://${name}: ${problem}. ${fix}`),
    };
  } catch (error) {
    // The change has taken effect, and a probe that breaks must not say otherwise.
    return { reached: [], warnings: [explain(error).message] };
  }
}

/** The last line is the URL, so that scripts can take it. */
export async function announce(change: Change, { formation, isRerouted }: Transition): Promise<void> {
  const { app, report } = change;
  const { release, routing, instances, settings } = formation;
  const { reached, warnings } = routing
    ? await reach(change, routing, isRerouted)
    : { reached: [], warnings: [] };
  const outcome =
    routing && reached.length === 0 ? 'is running, but was not reached through nginx' : 'is live';
  report.step(`${app.name} v${release.number} ${outcome}`);
  warnings.forEach(report.warn);
  const mount = reached.find(({ host }) => !host.startsWith('*')) ?? reached[0] ?? routing?.mounts[0];
  if (routing?.maintenance)
    report.info(`Visitors get 503 until: ${typed(app.host, `maintenance:off ${app.name}`)}`);
  else if (routing && !routing.available) report.info('web is scaled to 0, so it answers 503.');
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
  report.info(
    `Until its next release it answers, ${app.host.firewall === 'on' ? 'for root ' : ''}on the server itself, at`,
  );
  report.line(`http://${hostAndPort(formation.address, web.port)}`);
}

export const servedNames = (app: App): string[] => readRouted(app)?.routing.mounts.map(mountText) ?? [];

/** For a change that brings back an earlier config, and with it an earlier list of names. */
export function warnOfDroppedNames({ app, report }: Change, before: string[], after: string[]): void {
  const dropped = before.filter((name) => !after.includes(name));
  if (dropped.length === 0) return;
  // Quoted for the user's shell, which would expand a wildcard.
  const command = typed(app.host, `domains:add ${app.name} ${shellJoin(dropped)}`);
  report.warn(`${app.name} stops being served at ${dropped.join(', ')}. To undo that: ${command}`);
}

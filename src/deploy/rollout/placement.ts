import { cloudflareNetworks } from '../../nginx/cloudflare.ts';
import type { App, AppState } from '../../state/app.ts';
import { assignPorts, claimPinnedPort } from '../../state/ports.ts';
import type { ParsedRelease } from '../plan/environment.ts';
import { type Formation, planFormation, portUses } from '../plan/formation.ts';
import { runnerOf } from '../runners/runners.ts';

/** Claims the ports that the release needs, and plans with them. Those in `renew` are given up for others. */
export async function placeFormation(
  app: App,
  state: AppState,
  parsed: ParsedRelease,
  renew: string[] = [],
): Promise<Formation> {
  const { release, settings } = parsed;
  const ports = await assignPorts(app, portUses(state, parsed), renew);
  if (settings.PORT) claimPinnedPort(app, settings.PORT);
  const runner = runnerOf(app, release);
  return planFormation(app, state, parsed, {
    address: runner.address(settings),
    listensOn: (instance) => runner.listensOn?.(instance),
    ports,
    cloudflareNetworks: settings.NGINX_CLOUDFLARE_ACL ? cloudflareNetworks(app.host) : null,
  });
}

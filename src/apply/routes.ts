import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { PaasError } from '../errors.ts';
import { checkConfig, reloadNginx } from '../nginx/control.ts';
import { renderNginxConfig } from '../nginx/render.ts';
import { readRouted, type RoutedApp, routedApps, type Routing, takenMount } from '../nginx/routing.ts';
import type { App } from '../state/app.ts';
import type { Host } from '../state/host.ts';
import { writeState } from '../state/store.ts';
import { readIfPresent, remove, writeAtomic } from '../system/files.ts';

/** Present while nginx's config may differ from the recorded routings. */
const unfinishedMarker = (host: Host): string => join(host.paths.nginx, 'unfinished');

export async function checkRouting(app: App, routing: Routing): Promise<void> {
  const sharing = routedApps(app.host).filter(
    (other) =>
      other.app.name !== app.name &&
      other.routing.mounts.some((theirs) => routing.mounts.some(({ host }) => host === theirs.host)),
  );
  const taken = takenMount(app, routing.mounts, sharing);
  if (taken) {
    throw new PaasError(
      `${taken.host}${taken.path} belongs to another app`,
      'Remove it from that app first, or choose another name.',
    );
  }
  await checkConfig(app.host, renderNginxConfig(app.host, [...sharing, { app, routing }]));
}

export async function installRouting(app: App, routing: Routing | null): Promise<void> {
  const { host } = app;
  if (routing?.id === readRouted(app)[0]?.routing.id && !existsSync(unfinishedMarker(host))) return;
  if (routing) await checkRouting(app, routing);
  const others = routedApps(host).filter((other) => other.app.name !== app.name);
  await publish(host, routing ? [...others, { app, routing }] : others, () => {
    if (routing) writeState(app.paths.routing, routing, { mode: 0o644 });
    else remove(app.paths.routing);
  });
}

/** Makes nginx serve exactly these apps, or puts the last good config back. */
export async function publish(host: Host, apps: RoutedApp[], record: () => void = () => {}): Promise<void> {
  const lastGood = readIfPresent(host.paths.nginxConfig);
  writeAtomic(unfinishedMarker(host), '');
  writeAtomic(host.paths.nginxConfig, renderNginxConfig(host, apps));
  try {
    await reloadNginx(host);
  } catch (error) {
    if (lastGood !== undefined) writeAtomic(host.paths.nginxConfig, lastGood);
    throw error;
  }
  record();
  remove(unfinishedMarker(host));
}

import { closeSync, openSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ask } from '../apply/ask.ts';
import { installedRouting } from '../nginx/installed.ts';
import { currentLink, type Routing } from '../nginx/routing.ts';
import type { App } from '../state/app.ts';
import { buildGate } from '../state/paths.ts';
import { ensureFolder, pointLink } from '../system/files.ts';
import type { Formation } from './formation.ts';

/** Sends new requests to the formation. Unless routing itself changes, that is one rename. */
export async function switchTraffic(app: App, formation: Formation): Promise<void> {
  pointAtSlot(app, formation);
  if (!isInstalled(app, formation.routing)) await ask(app, { do: 'route', routing: formation.routing });
}

/** Finds a taken name or a bad config while the old release is still untouched. */
export async function checkNewRouting(app: App, { routing }: Formation): Promise<void> {
  if (routing && !isInstalled(app, routing)) await ask(app, { do: 'check-routing', routing });
}

export function pointAtSlot(app: App, { routing, slot, release }: Formation): void {
  if (!routing) return;
  const folder = join(app.paths.slots, slot);
  const link = currentLink(app, routing);
  for (const path of [app.paths.slots, folder, app.paths.routes, dirname(link)]) ensureFolder(path, 0o711);
  closeSync(openSync(join(folder, `slot-${slot}`), 'a'));
  pointLink(join(folder, 'build'), buildGate(app.paths, release.build.id));
  pointLink(link, folder);
}

function isInstalled(app: App, routing: Routing | null): boolean {
  try {
    return installedRouting(app)?.id === routing?.id;
  } catch {
    // Installing it again replaces the corrupt record.
    return false;
  }
}

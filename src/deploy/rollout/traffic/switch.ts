import { closeSync, openSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ask } from '../../../host/spool/ask.ts';
import { ensureFolder, listFolder, pointLink } from '../../../lib/system/files.ts';
import { installedRouting } from '../../../nginx/installed.ts';
import { claimedBy, currentLink, type Routing, SLOT_ROOT, slotLinkTarget } from '../../../nginx/routing.ts';
import type { App, AppState } from '../../../state/app.ts';
import { buildFolder } from '../../../state/paths.ts';
import type { Change } from '../../change/change.ts';
import type { Formation } from '../../plan/formation.ts';
import { assertClaimsHold } from './claims.ts';

/** Sends new requests to the formation. Unless routing itself changes, that is one rename. Returns whether it changed. */
export async function switchTraffic(app: App, formation: Formation): Promise<boolean> {
  pointAtSlot(app, formation);
  const isNew = !isInstalled(app, formation.routing);
  if (isNew) await ask(app, { do: 'route', routing: formation.routing });
  pointEarlierRoutings(app, formation);
  return isNew;
}

/** For once nginx has the new routing. An old worker may still be reading an upload, and picks its slot at the end. */
export function pointEarlierRoutings(app: App, { routing, slot }: Formation): void {
  for (const id of routing ? listFolder(app.paths.routes) : [])
    if (id !== routing?.id) pointLink(currentLink(app, { id }), slotLinkTarget(slot));
}

/** Finds a taken name or a bad config while the old release is still untouched. */
export async function checkNewRouting(
  change: Change,
  state: AppState,
  { routing, release }: Formation,
): Promise<void> {
  const { app } = change;
  if (!routing || isInstalled(app, routing)) return;
  await assertClaimsHold(change, state, release, claimedBy(routing));
  await ask(app, { do: 'check-routing', routing });
}

export function pointAtSlot(app: App, { routing, slot, release }: Formation): void {
  if (!routing) return;
  const folder = join(app.paths.slots, slot);
  const link = currentLink(app, routing);
  for (const path of [app.paths.slots, folder, join(folder, SLOT_ROOT), app.paths.routes, dirname(link)])
    ensureFolder(path, 0o711);
  closeSync(openSync(join(folder, `slot-${slot}`), 'a'));
  pointLink(join(folder, 'build'), buildFolder(app.paths, release.build.id));
  // Relative, because nginx walks it for every request.
  pointLink(link, slotLinkTarget(slot));
}

function isInstalled(app: App, routing: Routing | null): boolean {
  try {
    return installedRouting(app)?.id === routing?.id;
  } catch {
    // Installing it again replaces the corrupt record.
    return false;
  }
}

import { closeSync, openSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ask } from '../apply/ask.ts';
import { hostNames, installedRouting, readRouted, routedApps } from '../nginx/installed.ts';
import { currentLink, mountText, type Routing, SLOT_ROOT, slotLinkTarget } from '../nginx/routing.ts';
import type { Access } from '../ssh/access.ts';
import type { App } from '../state/app.ts';
import { buildGate } from '../state/paths.ts';
import { ensureFolder, listFolder, pointLink } from '../system/files.ts';
import type { Change } from './change.ts';
import type { Formation } from './formation.ts';

/** Sends new requests to the formation. Unless routing itself changes, that is one rename. */
export async function switchTraffic(app: App, formation: Formation): Promise<void> {
  pointAtSlot(app, formation);
  if (!isInstalled(app, formation.routing)) await ask(app, { do: 'route', routing: formation.routing });
  pointEarlierRoutings(app, formation);
}

/** For once nginx has the new routing. An old worker may still be reading an upload, and picks its slot at the end. */
export function pointEarlierRoutings(app: App, { routing, slot }: Formation): void {
  for (const id of routing ? listFolder(app.paths.routes) : [])
    if (id !== routing?.id) pointLink(currentLink(app, { id }), slotLinkTarget(slot));
}

/** Finds a taken name or a bad config while the old release is still untouched. */
export async function checkNewRouting({ app, access }: Change, { routing }: Formation): Promise<void> {
  if (!routing || isInstalled(app, routing)) return;
  const held = readRouted(app)?.routing.mounts.map(mountText) ?? [];
  assertMayServe(
    app,
    access,
    routing.mounts.filter((mount) => !held.includes(mountText(mount))).map(({ host }) => host),
  );
  await ask(app, { do: 'check-routing', routing });
}

/** Another app's wildcard counts too, since an exact name would be preferred to it. */
export function assertMayServe(app: App, access: Access, names: string[]): void {
  if (access.isAdmin) return;
  const others = routedApps(app.host).filter((other) => other.app.name !== app.name);
  for (const name of names) {
    const isOwn = name === `${app.name}.${app.host.domain}`;
    const serves = (theirs: string): boolean =>
      theirs === name || (!isOwn && theirs.startsWith('*') && name.endsWith(theirs.slice(1)));
    const holders = others.filter((other) => hostNames([other]).some(serves)).map((other) => other.app.name);
    // The default name of an app that is yet to come is spoken for as well.
    const label = name.endsWith(`.${app.host.domain}`)
      ? name.slice(0, -`.${app.host.domain}`.length)
      : undefined;
    access.assertMayShare(name, [...holders, ...(label && !label.includes('.') ? [label] : [])]);
  }
}

export function pointAtSlot(app: App, { routing, slot, release }: Formation): void {
  if (!routing) return;
  const folder = join(app.paths.slots, slot);
  const link = currentLink(app, routing);
  for (const path of [app.paths.slots, folder, join(folder, SLOT_ROOT), app.paths.routes, dirname(link)])
    ensureFolder(path, 0o711);
  closeSync(openSync(join(folder, `slot-${slot}`), 'a'));
  pointLink(join(folder, 'build'), buildGate(app.paths, release.build.id));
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

import { existsSync } from 'node:fs';
import { explain } from '../lib/errors.ts';
import { type App, appsRecordedIn } from '../state/app.ts';
import type { Host } from '../state/host.ts';
import { readState } from '../state/store.ts';
import { type Claimed, claimedBy, type Mount, type RoutedApp, Routing } from './routing.ts';

/** What nginx serves for the app, as `apply` recorded it. */
export function installedRouting(app: App): Routing | undefined {
  return readState(app.paths.routing, Routing);
}

/** A corrupt record counts as none, so that it holds up no other app. */
export function readRouted(app: App): RoutedApp | undefined {
  try {
    const routing = installedRouting(app);
    return routing && { app, routing };
  } catch (error) {
    console.error(`warning: ${explain(error).message}`);
    return undefined;
  }
}

export function routedApps(host: Host): RoutedApp[] {
  return appsRecordedIn(host, host.paths.routings).flatMap((app) => readRouted(app) ?? []);
}

export function hostNames(apps: RoutedApp[]): string[] {
  return [...new Set(apps.flatMap(({ routing }) => claimedBy(routing).map(({ host }) => host)))];
}

/** The other apps that have a mount on one of these names. */
export function neighbours(app: App, mounts: Mount[]): RoutedApp[] {
  return routedApps(app.host).filter(
    (other) =>
      other.app.name !== app.name &&
      hostNames([other]).some((name) => mounts.some(({ host }) => host === name)),
  );
}

/** The first of these mounts that another app holds. */
export function takenMount(
  app: App,
  mounts: Claimed[],
  others: RoutedApp[] = neighbours(app, mounts),
): Mount | undefined {
  const theirs = others.flatMap(({ routing }) => claimedBy(routing));
  return mounts.find((ours) =>
    theirs.some(
      ({ host, path, isWhole }) => host === ours.host && (path === ours.path || isWhole || ours.isWhole),
    ),
  );
}

/** Whether root has lifted the limits on this app's nginx config. */
export function isTrusted(app: App): boolean {
  return existsSync(app.paths.trust);
}

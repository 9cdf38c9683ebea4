import { readSettings } from '../../../env/settings.ts';
import { inquire } from '../../../host/spool/ask.ts';
import { Access, Denied } from '../../../host/ssh/access.ts';
import { pusherOf } from '../../../host/ssh/pushers.ts';
import { PaasError } from '../../../lib/errors.ts';
import { isCatchAll, overlaps, placeOfTwin, Sites } from '../../../nginx/host/sites.ts';
import { hostNames, readRouted, routedApps } from '../../../nginx/installed.ts';
import { type Claimed, claimedBy, type Mount, mountText } from '../../../nginx/routing.ts';
import type { App, AppState } from '../../../state/app.ts';
import { findRecord, type Release } from '../../../state/releases.ts';
import { appEnvironment } from '../../build/environment.ts';
import type { Change } from '../../change/change.ts';
import { mountsOf } from '../../plan/address.ts';
import { namesClaimed } from '../../plan/routing.ts';

/** Who asks for which name. */
type Claim = [Access, string];

const isDefaultName = (app: App, name: string): boolean => name === `${app.name}.${app.host.domain}`;

/** Another app's wildcard counts too, since an exact name would be preferred to it. */
export function assertMayServe(app: App, claims: Claim[]): void {
  const limited = claims.filter(([access]) => !access.isAdmin);
  if (limited.length === 0) return;
  const others = routedApps(app.host).filter((other) => other.app.name !== app.name);
  for (const [access, name] of limited) {
    const isOwn = isDefaultName(app, name);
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

/** No key may have a name that another site would go on answering, and a limited key none that it would take from one. */
async function assertFreeOfSites({ app, isRestore }: Change, claims: Claim[]): Promise<void> {
  if (app.host.supervisor === 'embedded' || claims.length === 0) return;
  const sites = await inquire(app.host, 'describe-sites', Sites);
  const theirs = sites.flatMap(({ names }) => names).filter(({ name }) => !isCatchAll(name));
  for (const [access, name] of claims) {
    const isTheirs = (one: { name: string }): boolean =>
      isDefaultName(app, name) ? one.name.toLowerCase() === name : overlaps(name, one.name);
    if (!access.isAdmin && theirs.some(isTheirs))
      throw new Denied(
        `${name} would take requests from another site on this server, which the key ${access.key} may not do`,
        'An admin can do this for you.',
      );
    // A restore or an import may come before the old site goes.
    const twin = !isRestore && placeOfTwin(sites, name, app.host.nginx.httpPort);
    if (!twin) continue;
    throw new PaasError(
      `another nginx site has the name ${name} (${twin})`,
      `As root, take it out of that file, then try again: that also reloads nginx. Until then, give ${app.name} another name.`,
    );
  }
}

function unheld(app: App, mounts: Claimed[]): Claimed[] {
  const routing = readRouted(app)?.routing;
  const held = routing ? claimedBy(routing).map(mountText) : [];
  return mounts.filter((mount) => !held.includes(mountText(mount)));
}

/** Judges each name that is about to be served by the rights of whoever asked for it, and of whoever makes it live. */
export async function assertClaimsHold(
  change: Change,
  state: AppState,
  release: Release,
  mounts: Claimed[],
): Promise<void> {
  const { app, access } = change;
  const fresh = unheld(app, mounts);
  const claims = fresh.flatMap((mount): Claim[] => {
    const isFromRepo = !Object.hasOwn(
      release.config,
      mount.isWhole ? 'PAAS_REDIRECT_FROM' : 'NGINX_SERVER_NAME',
    );
    const pusher = isFromRepo ? (release.build.pushedBy ?? pusherOf(app, release.build.commit)) : undefined;
    const earlier = [state.claims?.[mountText(mount)], pusher].flatMap((key) =>
      key && key !== access.key ? key : [],
    );
    return [access, ...earlier.map((key) => Access.ofEarlier(app, key))].map((who) => [who, mount.host]);
  });
  try {
    assertMayServe(app, claims);
    await assertFreeOfSites(change, claims);
  } catch (error) {
    if (!access.isAdmin || !(error instanceof Denied)) throw error;
    throw new Denied(
      error.message,
      'That key asked for the name. To allow it, name it yourself with domains:add; else set NGINX_SERVER_NAME without it.',
    );
  }
}

/** `next`, with a note of who asks for each name that its config adds. They may go live much later. */
export function withClaims(change: Change, before: AppState, next: AppState, named: Mount[] = []): AppState {
  const { access } = change;
  const wanted = wantedMounts(change, next);
  const added = [...addedMounts(change, before, wanted), ...(access.isAdmin ? named : [])];
  const standing = wanted.map(mountText).filter((mount) => !added.map(mountText).includes(mount));
  const claims = Object.entries(next.claims ?? {}).filter(([mount]) => standing.includes(mount));
  if (!access.isAdmin) claims.push(...added.map((mount): [string, string] => [mountText(mount), access.key]));
  return { ...next, claims: claims.length > 0 ? Object.fromEntries(claims) : undefined };
}

/** For config that is saved without a release, so that the one who asks is the one who hears. */
export async function assertMayClaim(change: Change, before: AppState, next: AppState): Promise<void> {
  const { app, access } = change;
  if (access.isAdmin) return;
  const added = unheld(app, addedMounts(change, before, wantedMounts(change, next)));
  const claims = added.map(({ host }): Claim => [access, host]);
  assertMayServe(app, claims);
  await assertFreeOfSites(change, claims);
}

function addedMounts(change: Change, before: AppState, wanted: Mount[]): Mount[] {
  const had = wantedMounts(change, before).map(mountText);
  return wanted.filter((mount) => !had.includes(mountText(mount)));
}

/** By the build that the next release would have. */
function wantedMounts(change: Change, { config, staged, live }: AppState): Mount[] {
  const { app } = change;
  const number = staged ?? live?.release;
  try {
    const build = number === undefined ? undefined : findRecord(app, number)?.release?.build;
    return namesClaimed(app, readSettings(build ? appEnvironment(change, build, config) : config));
  } catch {
    // Settings that cannot be read may be what this change is repairing.
    return mountsOf(app, readSettings({ NGINX_SERVER_NAME: config.NGINX_SERVER_NAME ?? '' }));
  }
}

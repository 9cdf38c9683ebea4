import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { certificateFile, certificateInUse } from '../../host/tls/store.ts';
import { PaasError } from '../../lib/errors.ts';
import { readIfPresent, remove, removeForGood, writeAtomic, writeIfChanged } from '../../lib/system/files.ts';
import { printDirectives } from '../../nginx/directives.ts';
import { withSharedSettings } from '../../nginx/host/config.ts';
import { resolveIncludes } from '../../nginx/include/resolve.ts';
import {
  hostNames,
  isTrusted,
  neighbours,
  readRouted,
  routedApps,
  takenMount,
} from '../../nginx/installed.ts';
import { allTypes, typesFile } from '../../nginx/mime-types.ts';
import { renderNginxConfig } from '../../nginx/render/config.ts';
import { claimedBy, DEFAULT_NAME, mountText, type RoutedApp, type Routing } from '../../nginx/routing.ts';
import type { App } from '../../state/app.ts';
import { type Host, readStandby, type Standby } from '../../state/host.ts';
import { writeState } from '../../state/store.ts';
import { webhookNames } from '../../state/webhooks.ts';
import {
  assertUsable,
  type CertificateChange,
  ensureLocalCertificate,
  handOverCertificates,
  installCertificates,
  readableByAccount,
} from './certificates.ts';
import { provisionLogs } from './logs.ts';
import { assertValid, checkConfig, reloadNginx } from './nginx.ts';

/** Present while nginx's config may differ from the recorded routings. */
const unfinishedMarker = (host: Host): string => join(host.paths.nginx, 'unfinished');

export const markUnpublished = (host: Host): void => writeAtomic(unfinishedMarker(host), '');

/** The config that nginx is to have now. */
export const configFor = (host: Host, apps: RoutedApp[], leaving?: string[]): Promise<string> =>
  servingConfig(host, apps, leaving, readStandby(host));

/** The config for these apps, with the files that it names in place. */
export async function servingConfig(
  host: Host,
  apps: RoutedApp[],
  leaving?: string[],
  standby?: Standby,
): Promise<string> {
  for (const name of [DEFAULT_NAME, ...webhookNames(host), ...hostNames(apps)])
    await ensureLocalCertificate(host, name);
  writeIfChanged(typesFile(host), printDirectives([allTypes()]));
  const { gid } = readableByAccount(host).owner;
  for (const { app } of apps) provisionLogs(app, gid);
  return renderNginxConfig(
    withSharedSettings(host),
    apps,
    (name) => certificateInUse(host, name, leaving).file,
    standby,
  );
}

/** Returns the routing as it may be installed, or says why it may not. */
export async function checkRouting(app: App, asked: Routing): Promise<Routing> {
  const sharing = neighbours(app, claimedBy(asked));
  const taken = takenMount(app, claimedBy(asked), sharing);
  if (taken) {
    throw new PaasError(
      `${mountText(taken)} belongs to another app`,
      'Remove it from that app first, or choose another name.',
    );
  }
  const reserved = claimedBy(asked).find(({ host }) => webhookNames(app.host).includes(host));
  if (reserved)
    throw new PaasError(`${reserved.host} is where the server takes webhooks`, 'Choose another name.');
  const trusted = isTrusted(app);
  const mayChoose = trusted || app.host.supervisor === 'embedded';
  const routing = {
    ...asked,
    includes: resolveIncludes({ app, routing: asked }, trusted),
    // Root's nginx takes over the folder that it caches in.
    cache: asked.cache && {
      ...asked.cache,
      path: mayChoose && existsSync(asked.cache.path ?? '') ? asked.cache.path : null,
    },
  };
  const together = [...sharing, { app, routing }];
  assertIncludesOwnTheirNames(together);
  await checkConfig(withSharedSettings(app.host), await servingConfig(app.host, together));
  return routing;
}

/** A directive at server level acts on the whole name, so it would reach into the other apps. */
function assertIncludesOwnTheirNames(apps: RoutedApp[]): void {
  const all = apps.flatMap(({ routing }) => routing.mounts);
  for (const { routing } of apps.filter((one) => one.routing.includes.server.length > 0)) {
    const shared = routing.mounts.find(({ host }) =>
      all.some((mount) => mount.host === host && mount.path !== ''),
    );
    if (!shared) continue;
    throw new PaasError(
      `${shared.host} cannot be shared by path, because an app on it has an NGINX_INCLUDE_FILE`,
      'Use PAAS_NGINX_LOCATION_FILE in that app instead, or choose another name.',
    );
  }
}

export async function installRouting(app: App, asked: Routing | null): Promise<void> {
  const { host } = app;
  if (asked?.id === readRouted(app)?.routing.id && !existsSync(unfinishedMarker(host))) return;
  const routing = asked && (await checkRouting(app, asked));
  const served = routedApps(host);
  const others = served.filter((other) => other.app.name !== app.name);
  const passwords = Object.entries(routing?.users ?? {}).map((user) => `${user.join(':')}\n`);
  if (passwords.length > 0) {
    const owner = { uid: readableByAccount(host).owner.uid, gid: host.nginx.workerGroup };
    writeIfChanged(app.paths.passwords, passwords.join(''), { mode: 0o640, owner });
  }
  const apps = routing ? [...others, { app, routing }] : others;
  const [before, after] = [new Set(hostNames(served)), new Set(hostNames(apps))];
  const [gained, lost] = [
    [...after].filter((name) => !before.has(name)),
    [...before].filter((name) => !after.has(name)),
  ];
  // With a corrupt record every name would seem new.
  const isKnown = served.length > others.length || !existsSync(app.paths.routing);
  const finishHandOver = handOverCertificates(app, isKnown ? gained : [], lost);
  await publish(host, apps, () => {
    if (routing) writeState(app.paths.routing, routing, readableByAccount(host));
    else removeForGood(app.paths.routing);
    if (passwords.length === 0) remove(app.paths.passwords);
    finishHandOver();
  });
}

/** Makes nginx serve exactly these apps, or puts the last good config back. */
export async function publish(
  host: Host,
  apps: RoutedApp[] = routedApps(host),
  record: () => void = () => {},
  leaving?: string[],
): Promise<void> {
  const lastGood = readIfPresent(host.paths.nginxConfig);
  // In a fixed order, so that the same apps always give the same text.
  const config = await configFor(
    host,
    apps.toSorted((one, other) => (one.app.paths.routing < other.app.paths.routing ? -1 : 1)),
    leaving,
  );
  markUnpublished(host);
  writeAtomic(host.paths.nginxConfig, config);
  try {
    await reloadNginx(host);
  } catch (error) {
    if (lastGood !== undefined) writeAtomic(host.paths.nginxConfig, lastGood);
    throw error;
  }
  record();
  remove(unfinishedMarker(host));
}

/** A certificate's file is there for as long as any config names it: without it, nginx would not start at all. */
export async function changeCertificates(host: Host, change: CertificateChange): Promise<void> {
  const { names, source, pem } = change;
  assertUsable(host, change);
  markUnpublished(host);
  if (pem !== null) return installCertificates(host, { names, source, pem }, () => publish(host));
  const files = names.map((name) => certificateFile(host, name, source));
  await publish(host, routedApps(host), () => files.forEach(removeForGood), files);
}

/** Whether the config on disk is that of the recorded routings. */
const isWritten = async (host: Host): Promise<boolean> =>
  readIfPresent(host.paths.nginxConfig) === (await configFor(host, routedApps(host)));

export const isPublished = async (host: Host): Promise<boolean> =>
  !existsSync(unfinishedMarker(host)) && isWritten(host);

/** Fits our file to a change in the server's own. When to load that change is for its author to say. */
export async function rewriteConfig(host: Host): Promise<void> {
  const config = await configFor(host, routedApps(host));
  if (readIfPresent(host.paths.nginxConfig) === config) return;
  markUnpublished(host);
  writeAtomic(host.paths.nginxConfig, config);
}

export async function checkInstalledConfig(host: Host): Promise<void> {
  if (host.supervisor === 'systemd') await assertValid([host.nginx.binary]);
  if (await isWritten(host)) return;
  const fix = host.supervisor === 'systemd' ? 'As root, run: paas setup' : 'Start paas serve again.';
  throw new PaasError(`${host.paths.nginxConfig} is not what paas wrote`, fix);
}

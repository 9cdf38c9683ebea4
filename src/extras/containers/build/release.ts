import type { Attempt } from '../../../deploy/change/attempt.ts';
import type { ParsedRelease } from '../../../deploy/plan/environment.ts';
import { listed } from '../../../lib/text/format.ts';
import { type App, isOnOtherData, readAppState } from '../../../state/app.ts';
import type { Containers, Service } from '../../../state/containers.ts';
import { liveRecord, type Release, runningTypes, webType } from '../../../state/releases.ts';
import { dependenciesOf } from '../dependencies.ts';
import { isBackend, mentions } from '../plan/calls.ts';
import { planContainer, planHttpPort } from '../plan/container.ts';
import { wrapperOf } from '../plan/entrypoint.ts';
import { aimsFronts } from '../podman/engine.ts';
import { changedFiles } from '../podman/mounts.ts';

/** A volume takes the image's files only when it is new. */
async function warnOfHiddenFiles({ app, report }: Attempt, release: Release, live: Release): Promise<void> {
  const seen = new Set<string>();
  for (const type of runningTypes(release).filter((one) => runningTypes(live).includes(one))) {
    const [now, before] = [release, live].map((one) => planContainer(app, one, { type, index: 1, port: 0 }));
    if (!now || !before || now.image.id === before.image.id) continue;
    for (const { kind, source, target } of now.mounts) {
      const key = `${now.image.id} ${target}`;
      if (kind !== 'volume' || seen.has(key) || !before.mounts.some((mount) => mount.source === source))
        continue;
      seen.add(key);
      const files = await changedFiles(app, before.image.id, now.image.id, target);
      if (files.length > 0)
        report.warn(
          `the volume at ${target} keeps its files, and hides what the new image has changed there: ${listed(files.slice(0, 3))}${files.length > 3 ? ' and more' : ''}. Keep a volume only where the app writes.`,
        );
    }
  }
}

/** Gives one to each service that others may call. One that runs without keeps running, and gets it when it is next replaced. */
function addFronts(app: App, parsed: ParsedRelease, live: Release | undefined): void {
  const { release } = parsed;
  const { services = [] } = release;
  // A worker often waits for the web service only for its migration.
  const isCalled = (service: Service): boolean =>
    service.name === webType(release.build)
      ? services.some((other) => mentions(release, other, service))
      : isBackend(release, service.name) ||
        services.some(({ dependsOn }) => Object.hasOwn(dependsOn, service.name));
  const called = services
    .filter(({ isExclusive, isOffline, sidecarOf }) => !isExclusive && !isOffline && !sidecarOf)
    .filter((service) => runningTypes(release).includes(service.name) && isCalled(service));
  const unchanged = (live && dependenciesOf(app, parsed)?.unchangedSince(live)) ?? [];
  for (const service of called) if (!unchanged.includes(service.name)) service.hasFront = true;
}

function noteSkippedEntrypoint(
  { report }: Attempt,
  { release, settings }: ParsedRelease,
  { images }: Containers,
): void {
  const [image] = Object.values(images);
  if (!image || settings.PAAS_CONTAINER_ENTRYPOINT !== undefined) return;
  const types = release.build.processes.flatMap(({ name, command }) =>
    /^[^-]/.test(command) && wrapperOf(image, image.entrypoint, command).length < image.entrypoint.length
      ? name
      : [],
  );
  if (types.length > 0)
    report.info(
      `The ENTRYPOINT is taken to start the app itself, so the command of ${listed(types)} replaces that. PAAS_CONTAINER_ENTRYPOINT=true changes that.`,
    );
}

/** Adds what depends on both the images and the config. */
export async function completeRelease(
  attempt: Attempt,
  parsed: ParsedRelease,
  containers: Containers,
): Promise<Release> {
  const { app } = attempt;
  const live = isOnOtherData(attempt) ? undefined : liveRecord(app, readAppState(app))?.release;
  const release =
    containers.kind === 'compose'
      ? await (await import('./compose.ts')).withServices(attempt, parsed, containers)
      : parsed.release;
  if (release.services && aimsFronts(app)) addFronts(app, { ...parsed, release }, live);
  if (live?.build.id !== release.build.id) noteSkippedEntrypoint(attempt, parsed, containers);
  if (live?.build.containers) await warnOfHiddenFiles(attempt, release, live);
  const httpPort = planHttpPort(release, live);
  return httpPort ? { ...release, httpPort } : release;
}

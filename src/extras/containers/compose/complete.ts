import {
  builtKey,
  CHECK_DEFAULTS,
  type ContainerMount,
  type Image,
  isVolume,
  type Service,
  unmountedVolumes,
  unnamedVolume,
} from '../../../state/containers.ts';
import { type ProcessType, type Release, runningTypes, webType } from '../../../state/releases.ts';
import { isBackend, needs } from '../plan/calls.ts';
import { isBackingPort } from '../plan/ports.ts';
import type { Project } from './project.ts';
import { type Declared, isOneShot, typeName, volumesFrom } from './service.ts';

type ImageOf = (one: Declared) => Image;

/** The service whose build makes this one's image, if any does. */
export function builderOf({ services }: Project, one: Declared): Declared | undefined {
  return one.recipe ? one : services.find(({ recipe, fullName }) => recipe && fullName === one.fullName);
}

/** Its key among the build's images. */
export function imageKey(project: Project, one: Declared): string {
  const builder = builderOf(project, one);
  return builder ? builtKey(builder.service.name) : (one.reference ?? '');
}

/** Its own, and those of the services in its `volumes_from`. */
function mountsOf(project: Project, one: Declared, imageOf: ImageOf): ContainerMount[] {
  const { service } = one;
  const isShared = project.services.some(({ node }) =>
    volumesFrom(node).some(({ name }) => typeName(name) === service.name),
  );
  const isBuilt = builderOf(project, one) !== undefined;
  const lasting = (target: string): ContainerMount => ({
    kind: 'volume',
    source: unnamedVolume(service.name, target),
    target,
  });
  // Over a mount of the repo, a volume with no name keeps the image's node_modules in sight. In a ready image it holds data.
  const ofRepo = service.mounts.flatMap(({ kind, target }) => (kind === 'repo' ? `${target}/` : []));
  const isOverRepo = (inner: string): boolean => ofRepo.some((outer) => inner.startsWith(outer));
  const own = service.mounts.map((mount): ContainerMount => {
    const holdsData =
      !isOverRepo(`${mount.target}/`) && (!isBuilt || imageOf(one).volumes.includes(mount.target));
    return mount.kind === 'scratch' && (holdsData || isShared)
      ? { ...mount, ...lasting(mount.target) }
      : mount;
  });
  const shared = volumesFrom(one.node).flatMap(({ name, readOnly }) => {
    const other = project.services.find((candidate) => candidate.service.name === typeName(name));
    const mounts = other
      ? mountsOf(project, other, imageOf).filter(({ kind }) => kind !== 'text' && kind !== 'tmpfs')
      : [];
    return mounts.map((mount) => ({ ...mount, ...(readOnly && { readOnly }) }));
  });
  const all = [...new Map([...shared, ...own].map((mount) => [mount.target, mount])).values()];
  return isShared ? [...all, ...unmountedVolumes(imageOf(one), all).map(lasting)] : all;
}

/** With what only the images tell. */
export function completeService(project: Project, one: Declared, imageOf: ImageOf): Service {
  const { service, check } = one;
  const image = imageOf(one);
  const isBuilt = builderOf(project, one) !== undefined;
  const mounts = mountsOf(project, one, imageOf);
  const isBacking = [service.port, ...image.exposed].some(isBackingPort) && image.volumes.length > 0;
  const isOwnCode =
    (isBuilt && !isBacking) ||
    mounts.some(({ kind, source }) => kind === 'repo' && source === one.node.scope.folder);
  const argv = check?.argv ?? image.check?.argv;
  return {
    ...service,
    mounts,
    isBuilt,
    port: (one === project.web && project.port) || service.port,
    image: imageKey(project, one),
    getsConfig: isOwnCode || (project.web !== undefined && imageOf(project.web).id === image.id),
    isExclusive:
      mounts.some((mount) => isVolume(mount) && !mount.readOnly) ||
      ((!isBuilt || isBacking) && unmountedVolumes(image, mounts).length > 0),
    check: check && argv ? { ...CHECK_DEFAULTS, ...image.check, ...check, argv } : null,
  };
}

/** Whether the service is done once it exits with 0. As under Docker, one without `restart` is, unless it is a server. */
export function restartOf(
  release: Release,
  service: Service,
  written: string | undefined,
): Service['restart'] {
  const { build, services = [] } = release;
  if (!runningTypes(release).includes(service.name) || service.name === webType(build)) return undefined;
  if (written)
    return written === 'no' ? written : written.startsWith('on-failure') ? 'on-failure' : undefined;
  const isServer =
    isBackend(release, service.name) &&
    (service.port !== undefined ||
      !(service.command ?? service.entrypoint) ||
      services.some((other) => needs(release, other, service)));
  return build.containers?.followsDocker && !isServer ? 'on-failure' : undefined;
}

export function processTypes(project: Project): ProcessType[] {
  return project.services.map((one) => ({
    name: one.service.name,
    kind: one === project.web ? 'web' : isOneShot(project.services, one) ? 'task' : 'worker',
    command: '',
    count: one === project.passedBy ? 0 : one.count,
  }));
}

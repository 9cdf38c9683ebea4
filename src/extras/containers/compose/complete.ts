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
import type { ProcessType } from '../../../state/releases.ts';
import { isBackingPort } from './ports.ts';
import { isOneShot, type Project } from './project.ts';
import type { Declared } from './service.ts';

/** The service whose build makes this one's image, if any does. */
export function builderOf({ services }: Project, one: Declared): Declared | undefined {
  return one.recipe ? one : services.find(({ recipe, fullName }) => recipe && fullName === one.fullName);
}

/** Its key among the build's images. */
export function imageKey(project: Project, one: Declared): string {
  const builder = builderOf(project, one);
  return builder ? builtKey(builder.service.name) : (one.reference ?? '');
}

/** With what only the images tell. */
export function completeService(project: Project, one: Declared, imageOf: (one: Declared) => Image): Service {
  const { service, check } = one;
  const image = imageOf(one);
  const isBuilt = builderOf(project, one) !== undefined;
  // Over a mount of the repo, a volume with no name keeps the image's node_modules in sight. In a ready image it holds data.
  const ofRepo = service.mounts.flatMap(({ kind, target }) => (kind === 'repo' ? `${target}/` : []));
  const isOverRepo = (inner: string): boolean => ofRepo.some((outer) => inner.startsWith(outer));
  const mounts = service.mounts.map((mount): ContainerMount => {
    const lasts =
      mount.kind === 'scratch' &&
      !isOverRepo(`${mount.target}/`) &&
      (!isBuilt || image.volumes.includes(mount.target));
    return lasts ? { ...mount, kind: 'volume', source: unnamedVolume(service.name, mount.target) } : mount;
  });
  const isBacking = [service.port, ...image.exposed].some(isBackingPort) && image.volumes.length > 0;
  const isOwnCode =
    (isBuilt && !isBacking) ||
    mounts.some(({ kind, source }) => kind === 'repo' && source === one.node.scope.folder);
  const argv = check?.argv ?? image.check?.argv;
  return {
    ...service,
    mounts,
    isBuilt,
    image: imageKey(project, one),
    getsConfig: isOwnCode || (project.web !== undefined && imageOf(project.web).id === image.id),
    isExclusive:
      mounts.some((mount) => isVolume(mount) && !mount.readOnly) ||
      ((!isBuilt || isBacking) && unmountedVolumes(image, mounts).length > 0),
    check: check && argv ? { ...CHECK_DEFAULTS, ...image.check, ...check, argv } : null,
  };
}

export function processTypes(project: Project): ProcessType[] {
  return project.services.map((one) => ({
    name: one.service.name,
    kind: one === project.web ? 'web' : isOneShot(project, one) ? 'task' : 'worker',
    command: '',
    count: one.count,
  }));
}

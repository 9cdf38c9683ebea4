import { posix } from 'node:path';
import { processEnvironment } from '../../../deploy/plan/environment.ts';
import { PaasError } from '../../../lib/errors.ts';
import { splitWords } from '../../../lib/text/shell.ts';
import type { App } from '../../../state/app.ts';
import {
  APP_IMAGE,
  type ContainerMount,
  type HealthCheck,
  HIGHEST_ID,
  type Image,
  type Service,
  unmountedVolumes,
  unnamedVolume,
} from '../../../state/containers.ts';
import type { Process } from '../../../state/instances.ts';
import type { Variables } from '../../../state/names.ts';
import { type Release, webType } from '../../../state/releases.ts';
import { RELAY_NAME, seenFromContainer } from './network.ts';

/** An entrypoint that prepares something and then runs its arguments. Any other is the app itself. */
const WRAPPER = /entry-?point|(^|\/)(tini(-static)?|dumb-init|catatonit|init)$/i;
/** These refuse to run as anything but process 1. */
const OWN_INIT = /(^|\/)(init|s6-svscan|tini(-static)?|dumb-init|my_init|systemd)$/;

/** One container, with all that its image and its service leave open filled in. */
export interface Container {
  service: Service;
  image: Image;
  argv: string[];
  environment: Variables;
  mounts: ContainerMount[];
  /** The one that it should listen on. */
  port: number;
  check: HealthCheck | null;
  /** `UID:GID` of the user that it starts as. */
  owner: string;
  init: boolean;
}

/** Without a Compose file, every type is the one image. A `run` that names no service goes to the likeliest. */
function serviceOf({ services, build }: Release, type: string): Service {
  const named = (name: string | undefined): Service | undefined =>
    services?.find((service) => service.name === name);
  const service =
    named(type) ?? named(webType(build)) ?? services?.find(({ isBuilt }) => isBuilt) ?? services?.[0];
  return (
    service ?? {
      ...{ name: type, image: APP_IMAGE, isBuilt: true, getsConfig: true, isExclusive: false },
      ...{ environment: {}, mounts: [], aliases: [], dependsOn: {} },
      // The image's check is for its web server.
      check: type === 'web' ? undefined : null,
    }
  );
}

export function imageOf({ build }: Release, service: Service): Image {
  const image = build.containers?.images[service.image];
  if (!image) throw new PaasError(`the release has no image for ${service.name}`, 'Deploy again.');
  return image;
}

/** A command as a user writes it. An image with no shell gets its words, and nothing is expanded. */
export const shellWords = ({ shell }: Image, command: string): string[] =>
  shell ? [shell, '-c', command] : splitWords(command);

function argvOf(release: Release, service: Service, image: Image, command: string): string[] {
  const entrypoint = service.entrypoint ?? image.entrypoint;
  // An entrypoint of the service's own does away with the image's command.
  const usual = [...entrypoint, ...(service.command ?? (service.entrypoint ? [] : image.command))];
  if (!command.trim()) return usual;
  // `run APP web --help`, where web is the image's command.
  if (!release.services && /^\s/.test(command)) return [...usual, ...splitWords(command)];
  const wraps = WRAPPER.test(entrypoint[0] ?? '') && (image.command.length > 0 || entrypoint.at(-1) === '--');
  const isInit = entrypoint.length > 1 && entrypoint.includes('--');
  const before = isInit ? entrypoint.slice(0, entrypoint.indexOf('--') + 1) : entrypoint;
  const after = entrypoint.slice(before.length);
  return [
    ...(wraps ? [...before, ...(WRAPPER.test(after[0] ?? '') ? after : [])] : []),
    ...shellWords(image, command.trim()),
  ];
}

function ownerOf(image: Image, user: string): string {
  const [name = '', group = ''] = user.split(':');
  const account = Object.hasOwn(image.accounts, name)
    ? image.accounts[name]
    : Object.values(image.accounts).find((ids) => ids.startsWith(`${name}:`));
  const [uid, gid] = (account ?? `${/^\d+$/.test(name) ? name : 0}:0`).split(':');
  return `${uid}:${/^\d+$/.test(group) ? group : gid}`;
}

function mountsFor(app: App, { build, services }: Release, service: Service, image: Image): ContainerMount[] {
  const paths = build.containers?.persisted ?? [];
  // With Compose they are links in the checkout, which lead to the same place within the container.
  const persisted = services
    ? paths.length > 0 && service.mounts.some(({ kind }) => kind === 'repo')
      ? [{ source: '', target: app.paths.persisted }]
      : []
    : paths.map((source) => ({ source, target: posix.resolve(image.folder, source) }));
  const mounts: ContainerMount[] = [
    ...service.mounts,
    ...persisted.map((mount) => ({ kind: 'persisted' as const, ...mount })),
    ...(service.getsConfig ? [{ kind: 'data' as const, source: '', target: app.paths.data }] : []),
  ];
  for (const target of unmountedVolumes(image, mounts))
    mounts.push({ kind: 'volume', source: unnamedVolume(services ? service.name : '', target), target });
  return mounts;
}

/** The app's variables, without those that describe the server. */
export function configInContainer({ host, paths }: App, environment: Variables): Variables {
  const servers: Variables = {
    ...host.variables,
    PATH: host.path,
    HOME: paths.home,
    LOG_ROOT: paths.appLogs,
  };
  const passed = Object.entries(environment).filter(([name, value]) => servers[name] !== value);
  return { ...Object.fromEntries(passed), BIND_ADDRESS: '0.0.0.0' };
}

function portOf(
  { environment }: Release,
  service: Service,
  image: Image,
  isWebType: boolean,
  assigned: number,
): number {
  const exposed = image.exposed.length === 1 ? image.exposed[0] : undefined;
  const chosen = isWebType ? environment.PAAS_CONTAINER_PORT : undefined;
  const candidates = [
    chosen,
    service.port,
    exposed,
    service.environment.PORT,
    environment.PORT,
    image.variables.PORT,
  ];
  return (
    candidates.map(Number).find((port) => Number.isInteger(port) && port > 0 && port < 65536) ?? assigned
  );
}

/** `command` stands in for the type's own. */
export function planContainer(
  app: App,
  release: Release,
  { type, index, port: assigned, replicas }: Process,
  command: string = release.build.processes.find(({ name }) => name === type)?.command ?? '',
): Container {
  const service = serviceOf(release, type);
  const image = imageOf(release, service);
  const argv = argvOf(release, service, image, command);
  if (argv.length === 0)
    throw new PaasError(
      `the image of ${type} has no command`,
      'Give it a CMD, or name one in the Procfile or the Compose file.',
    );
  const owner = ownerOf(image, service.user ?? image.user);
  if (owner.split(':').some((id) => Number(id) > HIGHEST_ID))
    throw new PaasError(
      `${type} would run as ${owner}, and a container's ids end at ${HIGHEST_ID}`,
      'Give it a lower USER.',
    );
  const isWebType = service.name === webType(release.build);
  const port = portOf(release, service, image, isWebType, assigned);
  const config = service.getsConfig
    ? configInContainer(app, processEnvironment(release, type, index, port))
    : {};
  if (config.LANG === 'C.UTF-8' && image.variables.LANG) delete config.LANG;
  // Other services expect it where its own settings put it.
  if (release.services && !isWebType) delete config.PORT;
  return {
    service,
    image,
    argv,
    environment: seenFromContainer(
      { ...config, ...service.environment },
      app.host.appPorts,
      replicas ? RELAY_NAME : undefined,
    ),
    mounts: mountsFor(app, release, service, image),
    port,
    check: service.check === undefined ? image.check : service.check,
    owner,
    init: service.init !== false && !OWN_INIT.test(argv[0] ?? ''),
  };
}

import { posix } from 'node:path';
import { processEnvironment, settingsOf } from '../../../deploy/plan/environment.ts';
import type { Settings } from '../../../env/settings.ts';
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
import { bringsInit, wrapped, wrapperOf } from './entrypoint.ts';
import { RELAY_NAME, seenFromContainer } from './network.ts';
import { isMetricsPort, likeliestExposed } from './ports.ts';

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

function startOf(
  release: Release,
  service: Service,
  image: Image,
  command: string,
  environment: Variables,
): Pick<Container, 'argv' | 'init'> {
  const { PAAS_CONTAINER_ENTRYPOINT, PAAS_CONTAINER_INIT } = release.services
    ? ({} as Settings)
    : settingsOf(release);
  const entrypoint = service.entrypoint ?? image.entrypoint;
  const start = (argv: string[], first = argv): Pick<Container, 'argv' | 'init'> => ({
    argv,
    init: PAAS_CONTAINER_INIT ?? (service.init !== false && !bringsInit(image, first)),
  });
  // An entrypoint of the service's own does away with the image's command.
  const usual = [...entrypoint, ...(service.command ?? (service.entrypoint ? [] : image.command))];
  if (!command.trim()) return start(usual);
  // `run APP web --help`, where web is the image's command.
  if (!release.services && /^\s/.test(command)) return start([...usual, ...splitWords(command)]);
  if (command.trim().startsWith('-')) return start([...entrypoint, ...splitWords(command)]);
  const wrapper =
    PAAS_CONTAINER_ENTRYPOINT === undefined
      ? wrapperOf(image, entrypoint, command.trim())
      : PAAS_CONTAINER_ENTRYPOINT
        ? entrypoint
        : [];
  return start(wrapped(image, wrapper, command.trim(), Object.keys(environment)), wrapper);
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

const firstPort = (...candidates: (string | number | undefined)[]): number | undefined =>
  candidates.map(Number).find((port) => Number.isInteger(port) && port > 0 && port < 65536);

/** The port that the service's file, its image or the app's variables name. */
function namedPort({ environment }: Release, service: Service, image: Image): number | undefined {
  const exposed = image.exposed.length === 1 ? image.exposed[0] : undefined;
  return firstPort(service.port, exposed, service.environment.PORT, environment.PORT, image.variables.PORT);
}

/** Of the web container: the port that is named for it, and all that it is said to have. */
function webPorts(release: Release): { named?: number; declared: number[] } | undefined {
  const type = webType(release.build);
  if (!type || !release.build.containers) return undefined;
  const service = serviceOf(release, type);
  const image = imageOf(release, service);
  return {
    named: namedPort(release, service, image),
    declared: [...new Set([...(service.ports ?? []), ...image.exposed])],
  };
}

/** For the release's `httpPort`. What the live release has found holds for as long as nothing else is said. */
export function planHttpPort(release: Release, live: Release | undefined): number | undefined {
  const [now, before] = [webPorts(release), live && webPorts(live)];
  if (!now || now.declared.length < 2) return undefined;
  if (
    live &&
    before &&
    before.declared.length > 1 &&
    before.named === now.named &&
    (!live.httpPort || now.declared.includes(live.httpPort))
  )
    return live.httpPort;
  return now.named ? undefined : likeliestExposed(now.declared);
}

/**
 * The ports to try if the web container does not answer on `port`. There are none if that is no guess, or has worked:
 * a release that is broken may still answer on another port, such as that of its metrics.
 */
export function otherWebPorts(release: Release, port: number, live: Release | undefined): number[] {
  const [now, before] = [webPorts(release), live && webPorts(live)];
  const own = release.services?.find(({ name }) => name === webType(release.build))?.ports;
  if (!now || release.environment.PAAS_CONTAINER_PORT || port === (live?.httpPort ?? before?.named))
    return [];
  return (own ?? (now.named ? [] : now.declared)).filter((one) => one !== port && !isMetricsPort(one));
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
  const owner = ownerOf(image, service.user ?? image.user);
  if (owner.split(':').some((id) => Number(id) > HIGHEST_ID))
    throw new PaasError(
      `${type} would run as ${owner}, and a container's ids end at ${HIGHEST_ID}`,
      'Give it a lower USER.',
    );
  const isWebType = service.name === webType(release.build);
  const chosen = isWebType ? firstPort(release.environment.PAAS_CONTAINER_PORT, release.httpPort) : undefined;
  const port = chosen ?? namedPort(release, service, image) ?? assigned;
  const config = service.getsConfig
    ? configInContainer(app, processEnvironment(release, type, index, port))
    : {};
  if (config.LANG === 'C.UTF-8' && image.variables.LANG) delete config.LANG;
  // Other services expect it where its own settings put it.
  if (release.services && !isWebType) delete config.PORT;
  const environment = seenFromContainer(
    { ...config, ...service.environment },
    app.host.appPorts,
    replicas ? RELAY_NAME : undefined,
  );
  const { argv, init } = startOf(release, service, image, command, environment);
  if (argv.length === 0)
    throw new PaasError(
      `the image of ${type} has no command`,
      'Give it a CMD, or name one in the Procfile or the Compose file.',
    );
  return {
    service,
    image,
    argv,
    environment,
    mounts: mountsFor(app, release, service, image),
    port,
    check: service.check === undefined ? image.check : service.check,
    owner,
    init,
  };
}

import * as v from 'valibot';
import { isWithin } from '../lib/text/paths.ts';
import { Count, Port, Variables } from './names.ts';

const Words = v.array(v.string());

/** A command that runs in the container. Times are in seconds. */
const HealthCheck = v.object({
  argv: Words,
  interval: v.number(),
  timeout: v.number(),
  retries: Count,
  startPeriod: v.number(),
});

/** What it takes to plan a container without asking podman. */
const Image = v.object({
  id: v.pipe(v.string(), v.regex(/^[0-9a-f]{64}$/)),
  /** `NAME@sha256:…`, for one that came from a registry. */
  digest: v.nullable(v.string()),
  entrypoint: Words,
  command: Words,
  folder: v.string(),
  user: v.string(),
  /** `UID:GID` by name, from its /etc/passwd. */
  accounts: Variables,
  /** Those of its variables that paas would otherwise set. */
  variables: Variables,
  exposed: v.array(Port),
  volumes: Words,
  check: v.nullable(HealthCheck),
  shell: v.nullable(v.string()),
  stopSignal: v.string(),
  /** Whether its entrypoint runs its arguments. Unknown for an image that an earlier paas described. */
  takesCommand: v.optional(v.boolean()),
  /** If not, the words that it picks its work by. */
  subcommands: v.optional(Words),
  /** Whether the script that it starts with ends in an init. */
  startsInit: v.optional(v.boolean()),
  hasMusl: v.optional(v.boolean()),
});

/** Of a user or group in a container. */
export const HIGHEST_ID = 65_536;

const CONTAINER_KINDS = ['dockerfile', 'image', 'compose'] as const;

/** The key of the one image of an app without a Compose file. */
export const APP_IMAGE = 'app';

/** The part of a build that is images. */
export const Containers = v.object({
  kind: v.picklist(CONTAINER_KINDS),
  images: v.record(v.string(), Image),
  /** Whether PAAS_RUNTIME chose the kind. */
  isNamed: v.optional(v.boolean()),
  /** What `deploy:image` was given. */
  reference: v.optional(v.string()),
  /** The Compose files, and the profiles that they were built with. */
  files: v.optional(Words),
  profiles: v.optional(Words),
  /** The paths of the repo that services mount, and that are lasting folders instead. */
  folders: v.optional(Words),
  /**
   * Missing where an earlier paas first deployed the Compose file. Such an app keeps what that made of the file's silence:
   * only `ports` bring requests, a service without `restart` is always restarted, and `name` has no effect.
   */
  followsDocker: v.optional(v.boolean()),
  /** The paths of PAAS_PERSIST, which are mounted below the image's working folder. */
  persisted: v.optional(Words),
});

const ContainerMount = v.object({
  /**
   * `source` is a path in the app's volumes for `volume`, which starts with the image's files, and for `folder`, which starts empty.
   * It is a path in the checkout for `repo`, in DATA_ROOT for `data` and among the persisted paths for `persisted`, and the content for `text`.
   */
  kind: v.picklist(['volume', 'folder', 'repo', 'data', 'persisted', 'text', 'scratch', 'tmpfs']),
  source: v.string(),
  target: v.string(),
  readOnly: v.optional(v.boolean()),
  /** The options of a tmpfs. Without them, it starts with the image's files. */
  tmpfs: v.optional(v.partial(v.object({ bytes: Count, mode: Count, uid: Count, gid: Count }))),
  /** Of a config or a secret, where its service asks for them. */
  grant: v.optional(v.object({ uid: Count, gid: Count, mode: Count })),
});

export const USUAL_GRANT = { uid: 0, gid: 0, mode: 0o444 };

export const CONDITIONS = ['service_started', 'service_healthy', 'service_completed_successfully'] as const;

/** How the containers of one process type run. What is left out is as the image says. */
export const Service = v.object({
  name: v.string(),
  /** A key of the build's images. */
  image: v.string(),
  isBuilt: v.boolean(),
  /** Whether it gets the app's config and DATA_ROOT. A database does not, and so outlasts a change to them. */
  getsConfig: v.boolean(),
  /** Whether it has files that two containers must not have open at once. */
  isExclusive: v.boolean(),
  environment: Variables,
  mounts: v.array(ContainerMount),
  /** The names by which other services find it. */
  aliases: Words,
  dependsOn: v.record(v.string(), v.picklist(CONDITIONS)),
  /** Changes when a file of the repo that it mounts does. */
  fingerprint: v.optional(v.string()),
  entrypoint: v.optional(Words),
  command: v.optional(Words),
  user: v.optional(v.string()),
  folder: v.optional(v.string()),
  port: v.optional(Port),
  /** All the TCP ports that its file names. */
  ports: v.optional(v.array(Port)),
  /** Set if it is done once it exits with 0. */
  restart: v.optional(v.picklist(['no', 'on-failure'])),
  /** Whether its names lead to a front, which passes connections on, so that two of its releases can run at once. */
  hasFront: v.optional(v.boolean()),
  isOffline: v.optional(v.boolean()),
  /** The service whose network it shares, its owner. It has no address of its own. */
  sidecarOf: v.optional(v.string()),
  check: v.optional(v.nullable(HealthCheck)),
  stopSignal: v.optional(v.string()),
  init: v.optional(v.boolean()),
  hostname: v.optional(v.string()),
  extraHosts: v.optional(Words),
  sharedMemoryBytes: v.optional(Count),
  readOnly: v.optional(v.boolean()),
  addedCapabilities: v.optional(Words),
  droppedCapabilities: v.optional(Words),
  noNewPrivileges: v.optional(v.boolean()),
});

export type HealthCheck = v.InferOutput<typeof HealthCheck>;
export type Image = v.InferOutput<typeof Image>;
export type Containers = v.InferOutput<typeof Containers>;
export type ContainerKind = Containers['kind'];
export type ContainerMount = v.InferOutput<typeof ContainerMount>;
export type Condition = (typeof CONDITIONS)[number];
export type Service = v.InferOutput<typeof Service>;

/** As Docker has them. */
export const CHECK_DEFAULTS = { interval: 30, timeout: 30, retries: 3, startPeriod: 0 };

/** The command of a health check's `test`, or undefined for NONE. */
export function checkCommand([form, ...words]: string[]): string[] | undefined {
  if (form === 'CMD-SHELL') return ['/bin/sh', '-c', words.join(' ')];
  return form === 'CMD' ? words : undefined;
}

/** What the next build, or a restore on another server, takes over from this one. */
export const Origin = v.object({
  ...v.pick(Containers, ['kind', 'isNamed', 'reference', 'folders', 'followsDocker']).entries,
  /** The images that were not built here, by the build's keys. */
  pulled: v.record(v.string(), v.pick(Image, ['id', 'digest'])),
});

export type Origin = v.InferOutput<typeof Origin>;

/** The key of the image that a Compose service builds. That of any other service's is its reference. */
export const builtKey = (service: string): string => `built ${service}`;

export function originOf(containers: Containers | undefined): Origin | undefined {
  if (!containers) return undefined;
  const { kind, isNamed, reference, folders, followsDocker, images } = containers;
  const pulled = Object.entries(images).filter(
    ([key]) => kind !== 'dockerfile' && !key.startsWith(builtKey('')),
  );
  return {
    kind,
    isNamed,
    reference,
    folders,
    followsDocker,
    pulled: Object.fromEntries(pulled.map(([key, { id, digest }]) => [key, { id, digest }])),
  };
}

export const isVolume = ({ kind }: ContainerMount): boolean => kind === 'volume' || kind === 'folder';

/** The name of the volume at a path that has been given no other. */
export const unnamedVolume = (service: string, target: string): string =>
  `${service}@${target.slice(1).replaceAll('/', '+')}`;

const TEMPORARY = ['/tmp', '/var/tmp', '/run', '/var/run'];

/** The image's VOLUMEs that need a lasting folder of their own. */
export function unmountedVolumes({ volumes }: Image, mounts: ContainerMount[]): string[] {
  const isCovered = (path: string): boolean =>
    [...TEMPORARY, ...volumes.filter((other) => other !== path)].some((folder) => isWithin(folder, path)) ||
    mounts.some((mount) => mount.target === path || (isVolume(mount) && isWithin(mount.target, path)));
  return volumes.filter((path) => !isCovered(path)).sort();
}

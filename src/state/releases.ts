import { join } from 'node:path';
import * as v from 'valibot';
import { PaasError } from '../lib/errors.ts';
import { listFolder, remove } from '../lib/system/files.ts';
import type { App, AppState } from './app.ts';
import { Digest } from './cluster.ts';
import { Containers, Service } from './containers.ts';
import { Includes } from './includes.ts';
import { Count, Port, Variables } from './names.ts';
import { readState, writeState } from './store.ts';

const EnvEntry = v.object({
  name: v.string(),
  text: v.string(),
  quote: v.picklist(['none', 'single', 'double']),
  file: v.string(),
  line: Count,
});

const ProcessType = v.object({
  name: v.string(),
  kind: v.picklist(['web', 'worker', 'cron', 'task']),
  command: v.string(),
  schedule: v.optional(v.string()),
  /** How many run, where a Compose file says so. */
  count: v.optional(Count),
});

const Build = v.object({
  id: Count,
  /** Empty for a ready image. */
  commit: v.string(),
  appDir: v.string(),
  /** ENV as written, so that a later config change can resolve it again. */
  envFile: v.array(EnvEntry),
  /** What the runtimes add to the environment. */
  variables: Variables,
  nodeModules: v.nullable(v.object({ cache: v.string(), method: v.picklist(['link', 'copy']) })),
  /** Whether there is a .profile, which runs before every command as it does on Heroku. */
  profile: v.boolean(),
  /** The same for the scripts in .profile.d, and for a .profile that a hook may have written. */
  profileFolder: v.optional(v.boolean()),
  /** The build settings that were in the config. */
  config: v.optional(Variables),
  /** Stands for each file that the push has named as having no effect. */
  told: v.optional(v.array(v.string())),
  processes: v.array(ProcessType),
  staticPaths: v.array(v.object({ url: v.string(), folder: v.string() })),
  /** The key that brought the commit, by whose rights the names in its ENV are judged. */
  pushedBy: v.optional(v.string()),
  /** When it was complete. Whatever is newer in its folder, the running app wrote. */
  readyAt: v.optional(v.number()),
  containers: v.optional(Containers),
});

const Layer = v.object({ digest: Digest, size: Count, unpacked: Digest });

/** What the image of a build that is a folder was made from, for the next one to reuse. */
const FolderImage = v.object({
  /** PAAS_BASE_IMAGE, and the cache epoch in which it was pulled. */
  base: v.object({ reference: v.string(), epoch: Count, digest: Digest, shell: v.nullable(v.string()) }),
  /** By a fingerprint of their files. */
  layers: v.record(v.string(), Layer),
});

const OnCluster = v.object({
  /** The process types that run there. */
  spread: v.array(v.string()),
  /** In the cluster's registry, by the build's keys. They are there before the release starts. */
  images: v.record(v.string(), Digest),
  folder: v.optional(FolderImage),
});

const Release = v.object({
  number: Count,
  build: Build,
  config: Variables,
  addons: Variables,
  environment: Variables,
  includes: Includes,
  /** A Compose file's, with this config filled in. Each comes after those that it depends on. */
  services: v.optional(v.array(Service)),
  /** Of the several ports of the web container, the one that speaks HTTP. */
  httpPort: v.optional(Port),
  cluster: v.optional(OnCluster),
});

/** One attempt to change what runs. */
const ReleaseRecord = v.object({
  number: Count,
  summary: v.string(),
  commit: v.string(),
  key: v.string(),
  /** Set for a build: the key that brought its commit, which `key` may only have asked to deploy. */
  pushedBy: v.optional(v.string()),
  createdAt: v.string(),
  outcome: v.picklist(['running', 'succeeded', 'staged', 'failed', 'cancelled', 'interrupted']),
  /** Where `rollback` goes from here. */
  previous: v.nullable(Count),
  /** The dependency caches and images in use, kept even after a failure so that the next try is quick. */
  caches: v.array(v.string()),
  release: v.nullable(Release),
});

export type EnvEntry = v.InferOutput<typeof EnvEntry>;
export type ProcessType = v.InferOutput<typeof ProcessType>;
export type Layer = v.InferOutput<typeof Layer>;
export type FolderImage = v.InferOutput<typeof FolderImage>;
export type Build = v.InferOutput<typeof Build>;
export type Release = v.InferOutput<typeof Release>;
export type ReleaseRecord = v.InferOutput<typeof ReleaseRecord>;

export const recordFile = (app: App, number: number): string => join(app.paths.releases, `v${number}.json`);

export const releaseLogFile = (app: App, number: number): string =>
  join(app.paths.releases, `v${number}.log`);

/** Oldest first. */
export function releaseNumbers(app: App): number[] {
  return listFolder(app.paths.releases)
    .flatMap((name) => /^v(\d+)\.json$/.exec(name)?.[1] ?? [])
    .map(Number)
    .sort((one, other) => one - other);
}

export function findRecord(app: App, number: number): ReleaseRecord | undefined {
  return readState(recordFile(app, number), ReleaseRecord);
}

/** Oldest first. A corrupt record is left out, so that it blocks nothing but its own use. */
export function readHistory(app: App): ReleaseRecord[] {
  return releaseNumbers(app).flatMap((number) => {
    try {
      return findRecord(app, number) ?? [];
    } catch {
      return [];
    }
  });
}

export function writeRecord(app: App, record: ReleaseRecord): void {
  writeState(recordFile(app, record.number), record);
}

export function removeRecord(app: App, number: number): void {
  remove(releaseLogFile(app, number));
  remove(recordFile(app, number));
}

export type LiveRecord = ReleaseRecord & { release: Release };

export function liveRecord(app: App, state: AppState): LiveRecord | undefined {
  if (!state.live) return undefined;
  const record = findRecord(app, state.live.release);
  if (record?.release) return { ...record, release: record.release };
  throw new PaasError(`${recordFile(app, state.live.release)} is missing`, 'Restore it from a backup.');
}

export function requireLiveRecord(app: App, state: AppState): LiveRecord {
  const record = liveRecord(app, state);
  if (!record) throw new PaasError(`${app.name} has no release yet`, 'Deploy it with git push first.');
  return record;
}

/** The type that gets the traffic. Only a Compose file can give it another name than `web`. */
export const webType = ({ processes }: Pick<Build, 'processes'>): string | undefined =>
  processes.find(({ kind }) => kind === 'web')?.name;

/** The types that keep running. */
export const runningTypes = ({ build }: Release): string[] =>
  build.processes.flatMap(({ name, kind }) => (kind === 'web' || kind === 'worker' ? name : []));

export const isWebOnCluster = ({ cluster, build }: Release): boolean =>
  Boolean(cluster?.spread.includes(webType(build) ?? ''));

/** Whether the build's lasting paths are mounts in its image. Otherwise they are links in its checkout. */
export const mountsPaths = ({ containers }: Build): boolean =>
  containers !== undefined && containers.kind !== 'compose';

/** What bash reads before each command of a build that is a folder, in Heroku's order. */
export function profileLines({ profile, profileFolder }: Build): string[] {
  if (!profileFolder) return profile ? ['. ./.profile'] : [];
  // On Heroku, HOME is the app's folder, and such scripts rely on that.
  return [
    'paas_home=$HOME HOME=$PWD',
    'for paas_script in .profile.d/*.sh .profile; do [ ! -f "$paas_script" ] || . "./$paas_script"; done',
    'HOME=$paas_home',
  ];
}

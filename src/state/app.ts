import { existsSync } from 'node:fs';
import * as v from 'valibot';
import { PaasError } from '../lib/errors.ts';
import { linkTarget, listFolder } from '../lib/system/files.ts';
import { Origin } from './containers.ts';
import type { Host } from './host.ts';
import { AppName, assertAppName, Count, parentOf, Port, Protocol, Slot, Variables } from './names.ts';
import { type AppPaths, appPaths } from './paths.ts';
import { readState, writeState } from './store.ts';

export interface App {
  host: Host;
  name: string;
  paths: AppPaths;
}

/** Where the app's processes find what lasts. */
export interface DataLocation {
  /** It has DATA_ROOT, and a folder for each add-on. */
  folder: string;
  root: string;
  persisted: string;
  volumes: string;
  /** The file that lists the add-ons. */
  addons: string;
}

/** An app with the data that it is to run on. A restore tries a release on data that is not yet the app's own. */
export interface AppWithData {
  app: App;
  data: DataLocation;
}

export function withOwnData(app: App): AppWithData {
  const { dataFolder: folder, data: root, persisted, volumes, addons } = app.paths;
  return { app, data: { folder, root, persisted, volumes, addons } };
}

export const isOnOtherData = ({ app, data }: AppWithData): boolean => data.folder !== app.paths.dataFolder;

const Started = v.object({ release: Count, slot: Slot });

/** Oldest first. */
export const FormerNames = v.array(v.object({ name: v.string(), until: v.string() }));

/** A port of the server that leads to one of a process type. Without `inside`, that is its $PORT. */
export const PublicPort = v.object({
  port: Port,
  protocol: Protocol,
  type: v.string(),
  inside: v.nullable(Port),
});
export type PublicPort = v.InferOutput<typeof PublicPort>;

export const SetUpPhase = v.picklist(['empty', 'has-data', 'scripted', 'done']);

/** What should be running. Writing it is the moment at which a change takes effect for good. */
const AppState = v.object({
  createdAt: v.string(),
  /** Absent for an app that paas 0.1.0 or piku made, which keeps some earlier rules. */
  generation: v.optional(Count),
  /** How far its first deploy has got with app.json, whose script runs only for an `empty` app. */
  setUp: v.optional(SetUpPhase),
  live: v.nullable(
    v.object({
      ...Started.entries,
      /** The services that have not changed since an earlier release started them. */
      kept: v.optional(v.record(v.string(), Started)),
    }),
  ),
  /** A release that is built and waits for `restart`. */
  staged: v.nullable(Count),
  stopped: v.boolean(),
  /** Whether visitors get 503 while all else goes on. Not config, so that no rollback ends it. */
  maintenance: v.optional(v.boolean()),
  /** Not config either, since only an admin may open one. */
  publicPorts: v.optional(v.array(PublicPort)),
  config: Variables,
  /** The config that previews of this app get. */
  previewConfig: Variables,
  /** Set on a preview: when it was last pushed, and which names of its config, and which users, came from its parent. */
  preview: v.optional(
    v.object({
      pushedAt: v.string(),
      inherited: v.array(v.string()),
      inheritedUsers: v.optional(v.array(v.string())),
    }),
  ),
  scale: v.record(v.string(), Count),
  /** Basic auth: password hashes by user. Not config, so that no rollback can open the app. */
  users: Variables,
  /** By name and path, the limited key that put it into the config. */
  claims: v.optional(Variables),
  branch: v.nullable(v.string()),
  nextBuild: Count,
  /** Part of every dependency cache's name, so raising it starts them afresh. */
  cacheEpoch: Count,
  /** By build, its paths that are links to lasting files. */
  persisted: v.optional(v.record(v.string(), v.array(v.string()))),
  /** Set while the app is one of containers. */
  containers: v.optional(Origin),
  /** A restore that is under way. It takes effect with `committed`, and ends when its data is in place. */
  restore: v.optional(v.object({ phase: v.picklist(['loading', 'committed']) })),
  restoredAt: v.optional(v.string()),
  /** Logs, the audit log and backups off the server have these. */
  formerNames: v.optional(FormerNames),
});

export type AppState = v.InferOutput<typeof AppState>;

export function appNamed(host: Host, name: string): App {
  assertAppName(name);
  return { host, name, paths: appPaths(host.paths, name) };
}

export function appExists(app: App): boolean {
  return existsSync(app.paths.state);
}

export function listApps(host: Host): App[] {
  return listFolder(host.paths.apps)
    .map((name) => ({ host, name, paths: appPaths(host.paths, name) }))
    .filter(appExists);
}

/** The apps for which root has a record, `APP.json`, in that folder. */
export function appsRecordedIn(host: Host, folder: string): App[] {
  const names = listFolder(folder).flatMap((file) => /^([a-z0-9-]+)\.json$/.exec(file)?.[1] ?? []);
  return names.map((name) => appNamed(host, name));
}

export function previewsOf(parent: App): App[] {
  const names = listFolder(parent.host.paths.apps).filter((name) => parentOf(name) === parent.name);
  return names.map((name) => appNamed(parent.host, name)).filter(appExists);
}

export function newAppState(): AppState {
  const createdAt = new Date().toISOString();
  return {
    createdAt,
    generation: 1,
    live: null,
    staged: null,
    stopped: false,
    config: {},
    previewConfig: {},
    scale: {},
    users: {},
    branch: null,
    nextBuild: 1,
    cacheEpoch: 0,
  };
}

export function readAppState(app: App): AppState {
  const state = readState(app.paths.state, AppState);
  if (!state) throw new PaasError(`there is no app named ${app.name}`);
  return state;
}

export function writeAppState(app: App, state: AppState): void {
  writeState(app.paths.state, state);
}

export const persistedPaths = (state: AppState, build: { id: number } | undefined): string[] =>
  (build && state.persisted?.[build.id]) ?? [];

const Renaming = v.object({
  from: AppName,
  to: AppName,
  at: v.string(),
  /** Set on the way back from a rename that failed. */
  isUndo: v.optional(v.boolean()),
});
export type Renaming = v.InferOutput<typeof Renaming>;

/** Set from the moment at which the app's folder has its new name until all else has followed. */
export function unfinishedRename(app: App): Renaming | undefined {
  const renaming = readState(app.paths.renaming, Renaming);
  return renaming?.to === app.name ? renaming : undefined;
}

/** The name's data is not a new app's to take, nor to purge, while it waits to be moved. */
export function assertNotLeft(app: App): void {
  const to = linkTarget(app.paths.renamedTo);
  if (to && unfinishedRename(appNamed(app.host, to))?.from === app.name)
    throw new PaasError(`${app.name} is being renamed`, 'Use its new name, or try again in a moment.');
}

/** Nothing for a corrupt app either, which must not fail a look at all of them. */
export function stateIfRenamed(app: App): AppState[] {
  try {
    return [readAppState(app)].filter(({ formerNames }) => formerNames);
  } catch {
    return [];
  }
}

/** Whether the app was called so at that time. */
export function wasNamed({ createdAt, formerNames = [] }: AppState, name: string, time: string): boolean {
  return time >= createdAt && formerNames.find(({ until }) => time <= until)?.name === name;
}

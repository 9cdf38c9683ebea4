import type { LogLine, LogQuery, ProcessStatus } from '../../host/supervisor/supervisor.ts';
import type { App, AppWithData } from '../../state/app.ts';
import type { Instance } from '../../state/instances.ts';
import type { AddonName, Variables } from '../../state/names.ts';
import type { Build, Release } from '../../state/releases.ts';
import type { Change } from '../change/change.ts';
import type { Dependencies } from '../plan/dependencies.ts';
import type { ParsedRelease } from '../plan/environment.ts';
import type { Formation } from '../plan/formation.ts';
import type { ProcessRow } from './process-row.ts';

/** Databases that belong to the app, and outlast its releases. */
export interface Addons {
  variables(target: AppWithData): Variables;
  processes(app: App): { name: string; type: string; port: number }[];
  /** Creates those that the app lacks, and returns whether there were any. */
  ensure(change: Change, names: readonly AddonName[] | undefined): Promise<boolean>;
}

/** Process types that need each other, as the services of a Compose file do. */
export interface Services {
  dependenciesOf(app: App, parsed: ParsedRelease): Dependencies | undefined;
  /** The types of those that others can call now, whatever their files say of ports. */
  answeringTypes(app: App, instances: Instance[]): Promise<string[]>;
  /** Returns once an instance that has just started is what `depends_on` asks for. */
  waitUntilReady(change: Change, formation: Formation, instance: Instance): Promise<void>;
  /** Returns once others can use an instance that has just started. */
  waitUntilUsable(change: Change, formation: Formation, instance: Instance): Promise<void>;
}

/** PAAS_PERSIST for a build whose files are in an image. */
export interface Mounts {
  /** Notes the paths in the build, and refuses one that a mount cannot keep. */
  declare(build: Build, paths: string[]): Promise<void>;
  /** A path that is new to the list starts with what the running container has written there. */
  copyFromRunning(change: Change, live: Release, paths: string[]): Promise<void>;
  /** The command line that copies what is new at the path into the store. Undefined if the image is the same. */
  adder(
    target: AppWithData,
    builds: { build: Build; earlier: Build | undefined },
    path: string,
  ): Promise<string[] | undefined>;
  /** Where the running containers have what they wrote in their working folder. */
  writtenFolders(app: App, live: Release): Promise<string[]>;
}

/** The supervisor of the instances whose place is the cluster. */
export interface Cluster {
  status(app: App, names: string[]): Promise<ProcessStatus[]>;
  /** It kills them by itself when their time is up. */
  stop(app: App, names: string[]): Promise<void>;
  /** Removes and forgets instances that have ended. */
  clearAway(app: App, instances: Instance[]): Promise<void>;
  /** They outlast a boot of this server, and its record of what runs does not. */
  recordRunning(app: App): Promise<void>;
  rows(app: App, instances: Instance[]): Promise<ProcessRow[]>;
  /** This server's lines, with those of the nodes if there are any. */
  logs(app: App, query: LogQuery): Promise<AsyncIterable<LogLine>>;
}

export interface Sleep {
  /** Returns once the web processes are healthy. */
  wake(app: App): Promise<unknown>;
  /** Whether a request may wake the live release while `next` starts, instead of waiting for its health check. */
  mayWakeBeside(app: App, next: Formation): Promise<boolean>;
}

import type { ProcessInfo } from '../../lib/system/processes.ts';
import type { App } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';

export interface ProcessStatus {
  instance: string;
  state: 'running' | 'restarting' | 'stopping' | 'stopped';
  pid: number | null;
  /** In milliseconds since 1970. */
  startedAt: number | null;
  restarts: number;
  /** How it last ended, such as "status 1". */
  lastExit: string | null;
}

export interface LogLine {
  time: number;
  instance: string;
  text: string;
}

export interface MemoryKill {
  time: number;
  app: string;
  instance: string;
}

/** A longer line comes back as several. */
export const MAX_LINE_BYTES = 1024 * 1024;

export const droppedNotice = (count: number, cause: string): string =>
  `paas: ${count} lines were dropped here, ${cause}`;

export interface LogQuery {
  /** How many past lines. */
  count: number;
  since: number;
  matches: (line: LogLine) => boolean;
  /** Keeps following until this is aborted. */
  followUntil?: AbortSignal;
}

/** A task is one that somebody waits for, or that may hold locks: `release` or `run`. With podman, `image` is the build and `image-task` the task. `container` is a call of our own to podman. */
export type JobKind = 'build' | 'task' | 'image' | 'image-task' | 'container';

/** The user that talks to forges, and the one that installs toolchains. */
export type Helper = 'fetch' | 'toolchain';

/** What the paas account can do by itself. */
export interface Supervisor {
  /** Wraps a command so that it runs as the app's user. */
  asApp(app: App, argv: string[]): string[];
  /** The same for the app's own code, which also gets temporary folders of its own. */
  asJob(app: App, kind: JobKind, argv: string[]): string[];
  /** Wraps a command so that it runs as one of the users that run no app's code. */
  asHelper(helper: Helper, argv: string[]): string[];
  /** Whether some of the app's files may belong to users of its containers. */
  hasContainerFiles(app: App): boolean;
  uid(app: App): number | undefined;
  status(app: App, instances: string[]): Promise<ProcessStatus[]>;
  /** Whether it is known not to be stopped, without asking a program. */
  isKeptRunning(app: App, instance: string): boolean;
  /** When it was last started, without asking a program. */
  lastStart(app: App, instance: string): number | undefined;
  /** Those of these processes that belong to an instance. */
  attribute(host: Host, processes: ProcessInfo[]): { pid: number; app: string; instance: string }[];
  /** Those of these cron jobs that would not run when they are due. */
  unscheduled(app: App, instances: string[]): Promise<string[]>;
  logs(app: App, query: LogQuery): AsyncIterable<LogLine>;
  /** When the kernel killed a process of an instance for lack of memory, in this boot and oldest first. */
  memoryKills(since: number): Promise<MemoryKill[]>;
  /** Adds a line to the instance's log, if it can. */
  note(app: App, instance: string, text: string): Promise<void>;
  /** Throws when nothing would pick up a request. */
  assertApplying(host: Host): Promise<void>;
}

import type { Settings } from '../../env/settings.ts';
import type { ProcessStatus } from '../../host/supervisor/supervisor.ts';
import type { HttpProbe } from '../../lib/system/sockets.ts';
import type { AppState, DataLocation } from '../../state/app.ts';
import type { HealthCheck } from '../../state/containers.ts';
import type { Instance, Process } from '../../state/instances.ts';
import type { Variables } from '../../state/names.ts';
import type { Attempt } from '../change/attempt.ts';
import type { Change } from '../change/change.ts';
import type { ParsedRelease } from '../plan/environment.ts';
import type { Outcome } from './process-row.ts';

/** A command that runs once, and the process type that it runs as. */
export interface OneOff {
  type: string;
  command: string;
  /** More names that it can look up, as NAME:ADDRESS. */
  hosts?: string[];
}

export type HttpRequest = Pick<HttpProbe, 'path' | 'headers' | 'timeoutMs'>;

/** What is wrong with a process. `cause` follows its name. */
export interface Mistake {
  cause: string;
  hint?: string;
}

export interface Broken {
  instance: Instance;
  /** The program that has ended. */
  lost: string;
}

/**
 * How the processes of one release are started and reached. Only a runner knows in what
 * and on which machine they run. Once started, an instance is the supervisor's, by its name.
 */
export interface Runner {
  /** Where nginx and the health check find the web processes. */
  address(settings: Settings): string;
  /** Puts the build on the disk. Without this, a power cut could leave the state naming one whose files are empty. */
  flushBuild(): Promise<unknown>;
  /** Makes the build available on the other machines that are to run it. */
  publish?(attempt: Attempt, state: AppState, parsed: ParsedRelease): Promise<void>;
  /** The port that a web process on another machine listens on. */
  listensOn?(instance: Process): number;
  /** Returns as soon as the supervisor has them. One that already runs is left alone. */
  start(instances: Instance[], settings: Settings, data: DataLocation): Promise<void>;
  /** Returns once each has begun on its machine, which may first have to fetch the build. */
  waitUntilPlaced?(change: Change, instances: Instance[], settings: Settings): Promise<void>;
  /** Leaves what the supervisor is to start whenever this cron job is due. */
  prepareCron(job: OneOff, data: DataLocation): Promise<void>;
  /** Reports the output, and returns the status. Nothing that the command started outlives it. */
  runToEnd(job: OneOff, change: Change): Promise<number>;
  /** Gives the command this process's stdio, and returns the status. */
  runAttached(job: OneOff): Promise<number>;
  /** Those of these running instances that cannot work, because a program which the runner started for them has ended. */
  findBroken?(instances: Instance[]): Promise<Broken[]>;
  /** Call once those have stopped, so that they get what they lacked at their next start. */
  repair?(): Promise<void>;
  /** The ports on which something other than the app listens, where its processes run. */
  foreignPorts(): number[];
  /** Undefined once the web process itself takes connections. `headers` are for a request to it. */
  unreachable(instance: Instance, settings: Settings, headers: Variables): Promise<Mistake | undefined>;
  /** The status of its answer to a request. Where an instance is several processes, the worst. */
  answer(instance: Instance, settings: Settings, request: HttpRequest): Promise<number | undefined>;
  /** For one that is unreachable because it listens somewhere else. */
  misplaced(instance: Instance, statuses: ProcessStatus[], settings: Settings): Promise<Mistake | undefined>;
  /** For one that does not answer on its port: another that it is said to have, and that does. */
  otherHttpPort?(instance: Instance): Promise<number | undefined>;
  /** A warning about a web process that is healthy, and may yet be of no use to a visitor. */
  doubtAbout?(instance: Instance, headers: Variables): Promise<string | undefined>;
  /** Undefined unless it is a job that has ended. */
  outcomeOf?(instance: Pick<Instance, 'type' | 'index' | 'release'>): Outcome | undefined;
  /** Whether the build says that the process has a port, and it has opened none yet. */
  isYetToListen(instance: Instance, status: ProcessStatus | undefined): boolean;
  /** The build's own health check for the process. */
  checkOf(instance: Process): HealthCheck | null;
  /** What that check says against the process, if there is one. */
  failedCheck(instance: Instance, data: DataLocation): Promise<string | undefined>;
}

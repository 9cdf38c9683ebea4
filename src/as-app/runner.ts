import type { Settings } from '../env/settings.ts';
import type { Instance } from '../state/instances.ts';
import type { ProcessStatus } from '../supervisor/supervisor.ts';
import type { Write } from '../text/reporter.ts';

/** A command that runs once, and the process type that it runs as. */
export interface OneOff {
  type: string;
  command: string;
}

/**
 * How the processes of one release are started and reached. Only a runner knows in what
 * and on which machine they run. Once started, an instance is the supervisor's, by its name.
 */
export interface Runner {
  /** Where nginx and the health check find the web processes. */
  address(settings: Settings): string;
  /** Returns as soon as the supervisor has them. One that already runs is left alone. */
  start(instances: Instance[], settings: Settings): Promise<void>;
  /** Leaves what the supervisor is to start whenever this cron job is due. */
  prepareCron(job: OneOff): Promise<void>;
  /** Streams the output, and returns the status. Nothing that the command started outlives it. */
  runToEnd(job: OneOff, write: Write, signal: AbortSignal): Promise<number>;
  /** Gives the command this process's stdio, and returns the status. */
  runAttached(job: OneOff): Promise<number>;
  /** The ports on which something other than the app listens, where its processes run. */
  foreignPorts(): number[];
  /** The ports on which these processes listen. */
  ownPorts(statuses: ProcessStatus[]): number[];
}

import type { ProcessStatus } from '../../host/supervisor/supervisor.ts';

/** Of a job that is not started again. */
export type Outcome = 'done' | 'failed';

/** A line of `ps`. */
export interface ProcessRow {
  name: string;
  type: string;
  /** Null for an add-on. */
  release: number | null;
  state: ProcessStatus['state'] | 'draining' | 'scheduled' | 'starting' | 'asleep' | 'broken' | Outcome;
  /** Only on a server that has a cluster. Null while no node has taken it. */
  node?: string | null;
  pid: number | null;
  port: number | null;
  nextRun: string | null;
  uptimeSeconds: number | null;
  restarts: number;
  /** Of the whole process tree, as is memory. */
  cpuSeconds: number;
  cpuPercent: number;
  memoryBytes: number;
  /** Set if the kernel has killed one of its processes for lack of memory in the last day. */
  memoryKills?: { count: number; lastAt: string; cause: string };
}

export const NO_PROCESS = {
  nextRun: null,
  pid: null,
  port: null,
  cpuSeconds: 0,
  cpuPercent: 0,
  memoryBytes: 0,
};

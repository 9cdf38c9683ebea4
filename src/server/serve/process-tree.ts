import {
  allProcesses,
  isAlive,
  type ProcessIdentity,
  readProcFile,
  sendSignal,
  withDescendants,
} from '../../lib/system/processes.ts';
import { waitUntil } from '../../lib/system/wait.ts';

export const TREE_VARIABLE = 'PAAS_PROCESS_TREE';

/**
 * Without cgroups, a tree is its leader's process group, whatever inherited its tag, and all
 * below those. That also finds a daemon that left the group and lost its parent.
 */
export class ProcessTree {
  private known: ProcessIdentity[] = [];

  constructor(
    private readonly leader: ProcessIdentity,
    private readonly tag: string,
  ) {}

  signal(signal: NodeJS.Signals): void {
    for (const { pid } of this.members()) sendSignal(pid, signal);
  }

  /** SIGTERM, then SIGKILL for whatever outlasts the grace period. */
  async end(graceSeconds: number, byLeader = false): Promise<void> {
    const gone = (): boolean => !this.known.some(isAlive) && this.members().length === 0;
    for (const { pid } of this.members())
      if (!byLeader || pid === this.leader.pid) sendSignal(pid, 'SIGTERM');
    await waitUntil(byLeader ? () => !isAlive(this.leader) : gone, { timeoutMs: graceSeconds * 1000 });
    await waitUntil(() => (this.signal('SIGKILL'), gone()), { timeoutMs: 5000 });
  }

  private members(): ProcessIdentity[] {
    const processes = allProcesses().filter(({ startTicks }) => startTicks >= this.leader.startTicks);
    const pidReused = processes.some(({ pid }) => pid === this.leader.pid) && !isAlive(this.leader);
    const roots = processes.filter(
      ({ pid, group, startTicks }) =>
        (group === this.leader.pid && !pidReused) ||
        this.known.some((known) => known.pid === pid && known.startTicks === startTicks) ||
        readProcFile(pid, 'environ').includes(`${TREE_VARIABLE}=${this.tag}\0`),
    );
    const pids = withDescendants(
      roots.map(({ pid }) => pid),
      processes,
    );
    this.known = processes.filter(({ pid }) => pids.includes(pid));
    return this.known;
  }
}

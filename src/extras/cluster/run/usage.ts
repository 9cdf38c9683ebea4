import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import type { Task } from '../../../host/spool/cluster.ts';
import { USAGE_PORT } from '../../../state/cluster.ts';

const TIMEOUT_MS = 2000;

export interface Usage {
  cpuSeconds: number;
  memoryBytes: number;
}

/** By container. Swarm does not know it, so each node is asked. One that does not answer is left out. */
export async function usageOf(tasks: Task[]): Promise<Map<string, Usage>> {
  const hosts = new Set(tasks.flatMap(({ isAlive, nodeAddress }) => (isAlive && nodeAddress) || []));
  const ask = (host: string): Promise<string> =>
    text(connect({ host, port: USAGE_PORT, signal: AbortSignal.timeout(TIMEOUT_MS) })).catch(() => '');
  const answers = await Promise.all(Array.from(hosts, ask));
  const usage = new Map<string, Usage>();
  for (const [, id = '', cpu, memory] of answers.join('\n').matchAll(/^(\w{64}) (\d+\.\d+) (\d+)$/gm)) {
    const { cpuSeconds = 0, memoryBytes = 0 } = usage.get(id) ?? {};
    usage.set(id, { cpuSeconds: cpuSeconds + Number(cpu), memoryBytes: memoryBytes + Number(memory) });
  }
  return usage;
}

import { readdirSync, readFileSync } from 'node:fs';

/** A pid alone can come to mean another process; with its start time it cannot. */
export interface ProcessIdentity {
  pid: number;
  startTicks: number;
}

export interface ProcessInfo extends ProcessIdentity {
  parent: number;
  group: number;
}

/** Empty when the process is gone or belongs to someone else. */
export function readProcFile(pid: number, name: string): string {
  try {
    return readFileSync(`/proc/${pid}/${name}`, 'utf8');
  } catch {
    return '';
  }
}

/** From the state on. None if the process is gone. */
function statFields(pid: number): string[] {
  const stat = readProcFile(pid, 'stat');
  return stat ? stat.slice(stat.lastIndexOf(')') + 2).split(' ') : [];
}

/** Changes for as long as the process works. */
export const cpuTicks = (pid: number): string => statFields(pid).slice(11, 13).join();

export function inspect(pid: number): ProcessInfo | undefined {
  const fields = statFields(pid);
  if (fields.length === 0 || fields[0] === 'Z') return undefined;
  return { pid, parent: Number(fields[1]), group: Number(fields[2]), startTicks: Number(fields[19]) };
}

export function isAlive({ pid, startTicks }: ProcessIdentity): boolean {
  return inspect(pid)?.startTicks === startTicks;
}

export function allProcesses(): ProcessInfo[] {
  return readdirSync('/proc').flatMap((name) => (/^\d+$/.test(name) ? (inspect(Number(name)) ?? []) : []));
}

/** The given processes and everything below them. */
export function withDescendants(pids: number[], processes: ProcessInfo[] = allProcesses()): number[] {
  const found = new Set(pids);
  for (const pid of found) {
    for (const candidate of processes) if (candidate.parent === pid) found.add(candidate.pid);
  }
  return [...found];
}

export function sendSignal(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(pid, signal);
  } catch {
    // It ended by itself, which is all that any caller wants.
  }
}

const TICKS_PER_SECOND = 100;

/** The CPU time includes that of the children which it has waited for. */
export function usageOf(pid: number): { cpuSeconds: number; memoryKilobytes: number } {
  const ticks = statFields(pid)
    .slice(11, 15)
    .reduce((sum, field) => sum + Number(field), 0);
  const memoryKilobytes = Number(/^VmRSS:\s+(\d+)/m.exec(readProcFile(pid, 'status'))?.[1] ?? 0);
  return { cpuSeconds: ticks / TICKS_PER_SECOND, memoryKilobytes };
}

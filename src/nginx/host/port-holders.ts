import * as v from 'valibot';
import { allProcesses, readProcFile } from '../../lib/system/processes.ts';
import { socketInodes, tcpSockets } from '../../lib/system/sockets.ts';

export const PortHolder = v.object({
  port: v.number(),
  pid: v.number(),
  program: v.string(),
  unit: v.nullable(v.string()),
});
export type PortHolder = v.InferOutput<typeof PortHolder>;

/** The first process that listens on each of these ports. Only root sees those of other users. */
export function portHolders(ports: number[]): PortHolder[] {
  const sockets = tcpSockets().filter(
    ({ state, localPort }) => state === 'listening' && ports.includes(localPort),
  );
  const holders = new Map<string, PortHolder>();
  for (const { pid } of allProcesses()) {
    if (holders.size === sockets.length) break;
    const inodes = socketInodes(pid);
    for (const { inode, localPort } of sockets.filter(
      (one) => inodes?.has(one.inode) && !holders.has(one.inode),
    )) {
      const unit =
        /\/(?:system|paas)\.slice\/(?:.*\/)?([^/\n]+\.service)$/m.exec(readProcFile(pid, 'cgroup'))?.[1] ??
        null;
      holders.set(inode, { port: localPort, pid, program: readProcFile(pid, 'comm').trim(), unit });
    }
  }
  return [...holders.values()];
}

import { readProcFile, withDescendants } from '../../../lib/system/processes.ts';
import { type TcpSocket, tcpSockets } from '../../../lib/system/sockets.ts';

const depthOf = (pid: number): number =>
  /^NSpid:(.*)/m.exec(readProcFile(pid, 'status'))?.[1]?.split('\t').length ?? 0;

/** A process in the container that this process runs, once there is one. */
export const processInside = (pid: number | null | undefined): number | undefined =>
  pid ? withDescendants([pid]).find((one) => depthOf(one) > depthOf(pid)) : undefined;

/** What listens in that container. */
export function listenersBelow(pid: number | null | undefined): TcpSocket[] {
  const inside = processInside(pid);
  try {
    return inside ? tcpSockets(inside).filter(({ state }) => state === 'listening') : [];
  } catch {
    // It has just ended.
    return [];
  }
}

/** The folder that has what that container has written. Asking podman would slow every deploy. */
export function topLayerBelow(pid: number | null | undefined): string | undefined {
  const inside = processInside(pid);
  const escaped = inside
    ? /^\S+ \S+ \S+ \S+ \/ .*,upperdir=([^,]+)/m.exec(readProcFile(inside, 'mountinfo'))?.[1]
    : undefined;
  return escaped?.replace(/\\(\d{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
}

import { join } from 'node:path';
import type { Outcome } from '../../../deploy/interfaces/process-row.ts';
import { linkTarget } from '../../../lib/system/files.ts';
import { readProcFile, withDescendants } from '../../../lib/system/processes.ts';
import { listeners, type TcpSocket } from '../../../lib/system/sockets.ts';
import type { App } from '../../../state/app.ts';
import type { Instance } from '../../../state/instances.ts';
import type { Protocol } from '../../../state/names.ts';

const depthOf = (pid: number): number =>
  /^NSpid:(.*)/m.exec(readProcFile(pid, 'status'))?.[1]?.split('\t').length ?? 0;

/** A process in the container that this process runs, once there is one. */
export const processInside = (pid: number | null | undefined): number | undefined =>
  pid ? withDescendants([pid]).find((one) => depthOf(one) > depthOf(pid)) : undefined;

/** What listens in that container. */
export function listenersBelow(pid: number | null | undefined, protocol: Protocol = 'tcp'): TcpSocket[] {
  const inside = processInside(pid);
  try {
    return inside ? listeners(protocol, inside) : [];
  } catch {
    // It has just ended.
    return [];
  }
}

export const isOpenToOthers = (pid: number | null | undefined): boolean =>
  listenersBelow(pid).some(({ isLoopback }) => !isLoopback);

/** The folder that has what that container has written. Asking podman would slow every deploy. */
export function topLayerBelow(pid: number | null | undefined): string | undefined {
  const inside = processInside(pid);
  const escaped = inside
    ? /^\S+ \S+ \S+ \S+ \/ .*,upperdir=([^,]+)/m.exec(readProcFile(inside, 'mountinfo'))?.[1]
    : undefined;
  return escaped?.replace(/\\(\d{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
}

type Job = Pick<Instance, 'type' | 'index' | 'release'>;

/** Without its slot, so that a restart does not run it again. */
export const jobOf = ({ type, index, release }: Job): string => `${type}.${index}.v${release}`;

/** Undefined unless it has ended, and is not to start again. */
export function outcomeOf(app: App, job: Job): Outcome | undefined {
  const noted = linkTarget(join(app.paths.engine, `done.${jobOf(job)}`));
  return noted === undefined || noted === 'failed' ? noted : 'done';
}

export const isDone = (app: App, job: Job): boolean => outcomeOf(app, job) !== undefined;

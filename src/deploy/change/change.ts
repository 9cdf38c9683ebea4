import * as v from 'valibot';
import { Access } from '../../host/ssh/access.ts';
import { inspect, isAlive } from '../../lib/system/processes.ts';
import { type Reporter, silent } from '../../lib/text/reporter.ts';
import { type App, type AppWithData, withOwnData } from '../../state/app.ts';
import type { Logins } from '../../state/registry-logins.ts';
import { readState, writeState } from '../../state/store.ts';

/** The right to change one app, held by one process at a time. */
export interface Change extends AppWithData {
  /** Who asked for it. */
  access: Access;
  report: Reporter;
  signal: AbortSignal;
  /** Whether it brings back what a backup holds, which an earlier paas may have judged less strictly. */
  isRestore?: boolean;
  /** Whether that backup is the app's own, which another server has just made and handed over. */
  isMove?: boolean;
  /** For its pulls, beside the app's own. */
  logins?: Logins;
}

/** Present while a change runs, and after one that was cut short. `failure` says why the last recovery did not succeed. */
const Marker = v.object({
  pid: v.number(),
  startTicks: v.number(),
  what: v.string(),
  key: v.string(),
  isBuilding: v.optional(v.boolean()),
  failure: v.optional(v.string()),
});

export type ChangeMarker = v.InferOutput<typeof Marker>;

export const readMarker = (app: App): ChangeMarker | undefined => readState(app.paths.change, Marker);

const writeMarker = (app: App, marker: Partial<ChangeMarker>): void =>
  writeState(app.paths.change, marker, { durable: false });

export function runningChange(app: App): ChangeMarker | undefined {
  const marker = readMarker(app);
  return marker && isAlive(marker) ? marker : undefined;
}

export function markAsRunning({ app, access: { key } }: Change, what: string): void {
  writeMarker(app, { ...inspect(process.pid), what, key });
}

/** A build, or a migration, can take minutes, and leaves what runs alone. */
export async function whileBuilding<T>(app: App, build: () => Promise<T>): Promise<T> {
  const marker = runningChange(app);
  if (marker) writeMarker(app, { ...marker, isBuilding: true });
  return build().finally(() => marker && writeMarker(app, marker));
}

/** Whether a process that is down, or unhealthy, may be the work of a change. */
export function isInFlux(app: App): boolean {
  const running = runningChange(app);
  return running !== undefined && !running.isBuilding;
}

/** Whoever takes the app next recovers it. */
export function markAsUnfinished(app: App, failure?: string): void {
  try {
    writeMarker(app, { pid: 0, startTicks: 0, what: 'recovery', key: 'paas', failure });
  } catch {
    // Under `paas serve` it is on the disk, and a full one must not prevent the recovery.
  }
}

export const unattended = (app: App): Change => ({
  ...withOwnData(app),
  access: Access.local,
  report: silent,
  signal: new AbortController().signal,
});

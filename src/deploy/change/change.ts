import * as v from 'valibot';
import { Access } from '../../host/ssh/access.ts';
import { inspect, isAlive } from '../../lib/system/processes.ts';
import { type Reporter, silent } from '../../lib/text/reporter.ts';
import { type App, type AppWithData, withOwnData } from '../../state/app.ts';
import type { Logins } from '../../state/registries.ts';
import { readState, writeState } from '../../state/store.ts';

/** The right to change one app, held by one process at a time. */
export interface Change extends AppWithData {
  /** Who asked for it. */
  access: Access;
  report: Reporter;
  signal: AbortSignal;
  /** Whether it brings back what a backup holds, which an earlier paas may have judged less strictly. */
  isRestore?: boolean;
  /** For its pulls, beside the app's own. */
  logins?: Logins;
}

/** Present while a change runs, and after one that was cut short. */
const Marker = v.object({ pid: v.number(), startTicks: v.number(), what: v.string(), key: v.string() });

export type ChangeMarker = v.InferOutput<typeof Marker>;

export function runningChange(app: App): ChangeMarker | undefined {
  const marker = readState(app.paths.change, Marker);
  return marker && isAlive(marker) ? marker : undefined;
}

export function markAsRunning({ app, access: { key } }: Change, what: string): void {
  writeState(app.paths.change, { ...inspect(process.pid), what, key }, { durable: false });
}

export const unattended = (app: App): Change => ({
  ...withOwnData(app),
  access: Access.local,
  report: silent,
  signal: new AbortController().signal,
});

import { existsSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import * as v from 'valibot';
import { remove } from '../../lib/system/files.ts';
import { withLock } from '../../lib/system/lock.ts';
import { installedRouting } from '../../nginx/installed.ts';
import type { Routing } from '../../nginx/routing.ts';
import type { App } from '../../state/app.ts';
import { readState, writeState } from '../../state/store.ts';

// Both files are on /run, so after a boot every app that may sleep is asleep.

/** Present once the app is known to need nothing but its web processes in order to answer. */
const LastSleep = v.object({
  /** Of the last try to wake it. */
  failure: v.optional(v.object({ at: v.number(), message: v.string() })),
});

type LastSleep = v.InferOutput<typeof LastSleep>;

export const readLastSleep = (app: App): LastSleep | undefined => readState(app.paths.lastSleep, LastSleep);

/** From here on, nginx holds the app's requests and calls the waker. */
export function markAsleep(app: App, last: LastSleep = {}): void {
  writeState(app.paths.lastSleep, last, { durable: false });
  remove(app.paths.awake);
}

/** Also starts the idle time anew. */
export const markAwake = (app: App): void => writeFileSync(app.paths.awake, '');

/** Starts the idle time anew, and never makes the mark. */
export function keepAwake(app: App): void {
  if (isMarkedAwake(app)) utimesSync(app.paths.awake, new Date(), new Date());
}

export const isMarkedAwake = (app: App): boolean => existsSync(app.paths.awake);

export const lastUseOf = ({ paths }: App): number =>
  Math.max(
    ...[paths.awake, paths.visits].map((file) => statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0),
  );

/** A corrupt routing must not keep anybody from repairing it. */
function maySleep(app: App): boolean {
  try {
    return Boolean(installedRouting(app)?.sleeps);
  } catch {
    return existsSync(app.paths.lastSleep);
  }
}

export const isAsleep = (app: App): boolean => !isMarkedAwake(app) && maySleep(app);

export const isAsleepWith = (app: App, routing: Routing | null | undefined): boolean =>
  Boolean(routing?.sleeps) && !isMarkedAwake(app);

/** The waker does not wait for the app's lock, which a build holds for long. Whoever takes both takes that one first. */
export const whileNoneWakes = <T>(app: App, work: () => Promise<T>): Promise<T> =>
  maySleep(app) ? withLock(app.paths.wakeLock, work) : work();

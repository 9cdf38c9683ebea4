import { takeApp } from '../../deploy/recovery/take-app.ts';
import { explain } from '../../lib/errors.ts';
import { forEachAtMost } from '../../lib/system/wait.ts';
import { type App, appExists } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';

export const RECOVERIES_AT_ONCE = 4;

export type AppChore = (app: App) => Promise<unknown> | void;

/** `apps` are all that the server has. */
export type Chore = (host: Host, apps: App[]) => Promise<unknown> | void;

/** Those of the extras. Each list is run in its order. */
export interface ExtraChores {
  /** Ahead of the watchdog, whose requests would count as use. */
  first: Chore[];
  everyMinute: Chore[];
  /** Once the app's old processes have ended. */
  afterChange: AppChore[];
  /** Those for these apps' URLs, or for all. Null is the server's. */
  sendAlerts(host: Host, only?: (string | null)[]): Promise<void>;
}

/** A chore that fails must not keep any other from being done. */
export async function attempt(
  work: () => Promise<unknown> | void,
  say: (message: string) => unknown,
): Promise<void> {
  try {
    await work();
  } catch (error) {
    await say(explain(error).message);
  }
}

export const forEachApp =
  (chore: AppChore, atOnce = 1): Chore =>
  (_host, apps) =>
    forEachAtMost(Math.min(atOnce, apps.length), apps, (app) =>
      attempt(
        () => chore(app),
        (message) => console.error(`${app.name}: ${message}`),
      ),
    );

/** For a chore after a change. Whoever has the app now has recovered it, and a change has chores of its own. */
export async function ifFree(app: App, chore: AppChore): Promise<void> {
  await takeApp(app, async () => appExists(app) && chore(app), { seconds: 0.2 });
}

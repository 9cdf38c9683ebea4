import { join } from 'node:path';
import { ensureProvisioned } from '../../deploy/as-app/app-user.ts';
import type { Change } from '../../deploy/change/change.ts';
import { takeApp } from '../../deploy/recovery/take-app.ts';
import { tryLock, withLock, withSharedLock } from '../../lib/system/lock.ts';
import { accepts } from '../../lib/system/sockets.ts';
import type { Warn } from '../../lib/text/user-file.ts';
import { type App, withOwnData } from '../../state/app.ts';
import { ADDON_NAMES, type AddonName } from '../../state/names.ts';
import { type Addon, readAddons, variableOf } from './records.ts';
import { holds, startAddons, stopAddons } from './servers.ts';

/** Not for ever, since a rename holds the app's lock while it waits for a backup. */
const PATIENCE_SECONDS = 300;

/** Backups share it, and whatever replaces an add-on's files holds it alone. */
const filesLock = (app: App): string => join(app.host.paths.activity, `${app.name}.addons.lock`);

/** Starts the add-on, and sees that paas can log in. The caller holds the app's lock. */
export async function openAddon(app: App, addon: Addon, warn: Warn): Promise<void> {
  await startAddons(withOwnData(app), [addon]);
  if (!(await holds(withOwnData(app), addon, 'is_locked_out'))) return;
  const effect = addon.name === 'redis' ? ` It then has the password in ${variableOf(addon)} again.` : '';
  warn(`${addon.name} does not let paas in, and is restarted with a login of paas's own.${effect}`);
  await stopAddons(app, [addon.name]);
  await startAddons(withOwnData(app), [addon]);
}

/** The same without that lock, which it takes only if it must: after a boot, or while a change has an add-on stopped. */
export async function reachAddons(app: App, names: readonly AddonName[], warn: Warn): Promise<void> {
  const wanted = (): Addon[] => readAddons(app).filter(({ name }) => names.includes(name));
  const isOpen = async (addon: Addon): Promise<boolean> =>
    (await accepts('127.0.0.1', addon.port)) && !(await holds(withOwnData(app), addon, 'is_locked_out'));
  if (wanted().length > 0) await ensureProvisioned(app);
  if ((await Promise.all(wanted().map(isOpen))).every(Boolean)) return;
  const openAll = async (): Promise<void> => {
    for (const addon of wanted()) await openAddon(app, addon, warn);
  };
  await takeApp(app, openAll, { seconds: PATIENCE_SECONDS, evenIfBroken: true });
}

export async function isBeingReplaced(app: App): Promise<boolean> {
  const unlock = await tryLock(filesLock(app), 0, 'shared');
  unlock?.();
  return !unlock;
}

/** Runs `work` once the add-ons answer, and keeps imports and upgrades waiting meanwhile. */
export async function whileAddonsStay(app: App, warn: Warn, work: () => Promise<void>): Promise<void> {
  const sayWaiting = (): void => warn(`waiting for an import or an upgrade of ${app.name}'s data to end.`);
  // One that failed may have left its add-on stopped, and to start that takes the app's lock, which comes before this one.
  await withLock(filesLock(app), () => {}, sayWaiting, 'shared');
  await reachAddons(app, ADDON_NAMES, warn);
  await withSharedLock(filesLock(app), work);
}

/** Runs `work` while no backup reads the add-ons. The wait for that can be cancelled. */
export async function betweenBackups(
  { app, report, signal }: Change,
  work: () => Promise<void>,
): Promise<void> {
  let unlock = await tryLock(filesLock(app), 0.25);
  if (!unlock) report.step('Waiting for a backup');
  while (!unlock) {
    signal.throwIfAborted();
    unlock = await tryLock(filesLock(app), 0.5);
  }
  await work().finally(unlock);
}

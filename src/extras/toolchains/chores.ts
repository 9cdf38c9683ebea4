import { existsSync, readdirSync } from 'node:fs';
import { readIfPresent } from '../../lib/system/files.ts';
import { ifUnlocked } from '../../lib/system/lock.ts';
import { listApps } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';
import { ToolchainName } from '../../state/names.ts';
import { recordFile, releaseNumbers } from '../../state/releases.ts';
import * as v from 'valibot';
import { IN_USE } from './provider.ts';
import { discard, giveUp, installLock, keep, lastNeeded, storedToolchains } from './store.ts';

/** Longer than any build, and spares the next preview a download. */
const KEPT_UNUSED_MS = 24 * 3600_000;

/** Those of `names` that no release has. It goes by the records' text, so that a damaged one still counts. */
function unneeded(host: Host, names: string[]): string[] {
  const appNames = (): string =>
    listApps(host)
      .map(({ name }) => name)
      .join();
  const before = appNames();
  let left = names;
  for (const app of listApps(host))
    for (const number of left.length > 0 ? releaseNumbers(app) : []) {
      const text = readIfPresent(recordFile(app, number)) ?? '';
      left = left.filter((name) => !text.includes(`"${IN_USE}${name}"`));
    }
  // An app that was renamed meanwhile may have been missed.
  return appNames() === before ? left : [];
}

/** Also removes what an install that was cut short has left. */
export async function removeUnusedToolchains(host: Host): Promise<void> {
  if (!existsSync(host.paths.toolchains)) return;
  const since = Date.now() - KEPT_UNUSED_MS;
  const due = storedToolchains(host).filter((name) => lastNeeded(host, name) < since);
  const unused = due.length > 0 ? unneeded(host, due) : [];
  for (const name of due) await (unused.includes(name) ? giveUp(host, name, since) : keep(host, name));

  const leftovers = (): string[] => {
    const whole = storedToolchains(host);
    return readdirSync(host.paths.toolchains).filter(
      (name) => !whole.includes(name) && v.is(ToolchainName, name),
    );
  };
  if (leftovers().length === 0) return;
  await ifUnlocked(installLock(host), 0, async () => {
    for (const name of leftovers()) await discard(host, name);
  });
}

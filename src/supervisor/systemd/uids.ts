import { lstatSync } from 'node:fs';
import { join } from 'node:path';
import * as v from 'valibot';
import type { App } from '../../state/app.ts';
import { Count } from '../../state/names.ts';
import { readState, writeState } from '../../state/store.ts';
import { findUser } from '../../system/accounts.ts';
import { ensureFolder } from '../../system/files.ts';
import { appUser } from './names.ts';

const Period = v.object({ uid: Count, from: v.number(), until: v.number() });
const Uids = v.object({ earlier: v.array(Period), since: v.number() });

export type UidPeriod = v.InferOutput<typeof Period>;

const uidsFile = (app: App): string => join(app.paths.logs, 'uids.json');

const readUids = (app: App): v.InferOutput<typeof Uids> =>
  readState(uidsFile(app), Uids) ?? { earlier: [], since: 0 };

/** When the app had which uid. After `uninstall` and `setup`, another app may have the one that it had. */
export function uidPeriods(app: App): UidPeriod[] {
  const { earlier, since } = readUids(app);
  const user = findUser(appUser(app));
  return [...earlier, ...(user ? [{ uid: user.uid, from: since, until: Infinity }] : [])];
}

/** Call before the app gets a new user. What an uninstall kept still has the old uid, and was sealed when that ended. */
export function recordEndOfUid(app: App): void {
  const home = lstatSync(app.paths.home, { throwIfNoEntry: false });
  if (!home) return;
  const { earlier, since } = readUids(app);
  const ended = { uid: home.uid, from: since, until: lstatSync(app.paths.homeRoot).ctimeMs };
  ensureFolder(app.paths.logs, 0o750);
  writeState(uidsFile(app), { earlier: [...earlier, ended], since: Date.now() }, { mode: 0o644 });
}

import { join } from 'node:path';
import * as v from 'valibot';
import { findUser } from '../../../lib/system/accounts.ts';
import { ensureFolder } from '../../../lib/system/files.ts';
import type { App } from '../../../state/app.ts';
import { Count } from '../../../state/names.ts';
import { readState, writeState } from '../../../state/store.ts';
import { appUser } from './names.ts';

/** `name` is set if the app then had another. */
const Period = v.object({ uid: Count, from: v.number(), until: v.number(), name: v.optional(v.string()) });
const Uids = v.object({ earlier: v.array(Period), since: v.number() });

export type UidPeriod = v.InferOutput<typeof Period>;

export const uidsFile = (app: App): string => join(app.paths.logs, 'uids.json');

export const readUids = (app: App): v.InferOutput<typeof Uids> =>
  readState(uidsFile(app), Uids) ?? { earlier: [], since: 0 };

/** When the app had which uid. After `uninstall` and `setup`, another app may have the one that it had. */
export function uidPeriods(app: App): UidPeriod[] {
  const { earlier, since } = readUids(app);
  const user = findUser(appUser(app));
  return [...earlier, ...(user ? [{ uid: user.uid, from: since, until: Infinity }] : [])];
}

export function writeUids(app: App, uids: v.InferOutput<typeof Uids>): void {
  ensureFolder(app.paths.logs, 0o750);
  writeState(uidsFile(app), uids, { mode: 0o644 });
}

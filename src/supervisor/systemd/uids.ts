import { join } from 'node:path';
import * as v from 'valibot';
import type { App } from '../../state/app.ts';
import { Count } from '../../state/names.ts';
import { readState } from '../../state/store.ts';
import { findUser } from '../../system/accounts.ts';
import { appUser } from './names.ts';

const Period = v.object({ uid: Count, from: v.number(), until: v.number() });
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

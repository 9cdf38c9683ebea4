import { existsSync } from 'node:fs';
import * as v from 'valibot';
import { subordinateIds } from '../../lib/system/accounts.ts';
import { exec } from '../../lib/system/exec.ts';
import { ensureFolder, syncFolder, writeAtomic } from '../../lib/system/files.ts';
import { type App, appsRecordedIn } from '../../state/app.ts';
import { HIGHEST_ID } from '../../state/containers.ts';
import { Count } from '../../state/names.ts';
import { readState, writeState } from '../../state/store.ts';

/** Far above those that useradd gives to people. */
const FIRST_ID = 700_000_000;
const ID_FILES = { '/etc/subuid': '--add-subuids', '/etc/subgid': '--add-subgids' };

const IdRange = v.object({ first: Count, last: Count });

type IdRange = v.InferOutput<typeof IdRange>;

/** It is kept for as long as the app's data is, whose files have these ids. */
export const readIdRange = (app: App): IdRange | undefined => readState(app.paths.idRange, IdRange);

function freeRange({ host }: App): IdRange {
  const recorded = appsRecordedIn(host, host.paths.idRanges).flatMap((other) => readIdRange(other) ?? []);
  const taken = [...recorded, ...Object.keys(ID_FILES).flatMap(subordinateIds)];
  for (let first = FIRST_ID; ; first += HIGHEST_ID) {
    const last = first + HIGHEST_ID - 1;
    if (taken.every((other) => other.last < first || other.first > last)) return { first, last };
  }
}

export async function grantIdRange(app: App, user: string): Promise<void> {
  const recorded = readIdRange(app);
  const { first, last } = recorded ?? freeRange(app);
  if (!recorded) {
    ensureFolder(app.host.paths.idRanges, 0o700);
    writeState(app.paths.idRange, { first, last });
  }
  for (const [file, flag] of Object.entries(ID_FILES)) {
    if (subordinateIds(file).some((range) => range.user === user)) continue;
    if (!existsSync(file)) writeAtomic(file, '', { mode: 0o644 });
    await exec(['usermod', flag, `${first}-${last}`, user]);
    syncFolder('/etc');
  }
}

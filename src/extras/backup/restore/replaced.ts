import { join } from 'node:path';
import * as v from 'valibot';
import { ensureFolder } from '../../../lib/system/files.ts';
import type { App } from '../../../state/app.ts';
import { readState, writeState } from '../../../state/store.ts';
import { Manifest } from '../archive/manifest.ts';

/** What `restore --from` calls it. */
export const REPLACED_ID = 'replaced';
export const REPLACED_DAYS = 7;

/** A set of data in the app's `.restores` folder, and the rest of the app that goes with it. */
export const DataSet = v.object({ folder: v.pipe(v.string(), v.regex(/^\w[\w-]*$/)), manifest: Manifest });

export type DataSet = v.InferOutput<typeof DataSet>;

/** With the backups, so that it outlasts a `destroy` as the data does. */
export const replacedFile = (app: App): string => join(app.paths.backups, 'replaced.json');

/** What the last restore took the place of. */
export const readReplaced = (app: App): DataSet | undefined => readState(replacedFile(app), DataSet);

export function writeReplaced(app: App, replaced: DataSet): void {
  ensureFolder(app.paths.backups, 0o700);
  writeState(replacedFile(app), replaced);
}

export const expiryOf = ({ manifest }: DataSet): number =>
  Date.parse(manifest.createdAt) + REPLACED_DAYS * 86_400_000;

/** What `restore --from replaced` needs beside the data. */
export function retainedByRestore(app: App): { commits: string[]; images: string[] } {
  const { refs = {}, commit, containers } = readReplaced(app)?.manifest ?? {};
  return {
    commits: [...Object.values(refs), ...(commit ? [commit] : [])],
    images: Object.values(containers?.pulled ?? {}).map(({ id }) => id),
  };
}

import * as v from 'valibot';
import type { App } from '../../../state/app.ts';
import { readState } from '../../../state/store.ts';
import { keptFile, SetName } from '../../data-sets/sets.ts';
import { Manifest } from '../archive/manifest.ts';

/** What `restore --from` calls it. */
export const REPLACED_ID = 'replaced';

/** A set of data in the app's `.restores` folder, and the rest of the app that goes with it. */
export const DataSet = v.object({ folder: SetName, manifest: Manifest });

export type DataSet = v.InferOutput<typeof DataSet>;

/** What the last restore took the place of. */
export const readReplaced = (app: App): DataSet | undefined => readState(keptFile(app, 'app'), DataSet);

/** What `restore --from replaced` needs beside the data. */
export function retainedByRestore(app: App): { commits: string[]; images: string[] } {
  const { refs = {}, commit, containers } = readReplaced(app)?.manifest ?? {};
  return {
    commits: [...Object.values(refs), ...(commit ? [commit] : [])],
    images: Object.values(containers?.pulled ?? {}).map(({ id }) => id),
  };
}

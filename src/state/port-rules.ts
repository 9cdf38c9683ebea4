import * as v from 'valibot';
import type { App } from './app.ts';
import { AppName, Port } from './names.ts';
import { readState } from './store.ts';

/** Which of an app's ports are closed, and to whom they are not. */
export const Wall = v.object({
  ports: v.array(Port),
  /** Stays open, even if it was assigned once. */
  pinned: v.nullable(Port),
  allowFrom: v.array(AppName),
});

export type Wall = v.InferOutput<typeof Wall>;

/** As `apply` recorded it. A corrupt record counts as none, and so is written anew. */
export function installedWall(app: App): Wall | undefined {
  try {
    return readState(app.paths.wall, Wall);
  } catch {
    return undefined;
  }
}

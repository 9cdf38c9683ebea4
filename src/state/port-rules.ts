import * as v from 'valibot';
import type { App } from './app.ts';
import { AppName, Port } from './names.ts';
import { readState } from './store.ts';

/** Which of an app's ports are closed, and to whom they are not. */
export const PortRules = v.object({
  ports: v.array(Port),
  /** Stays open, even if it was assigned once. */
  pinned: v.nullable(Port),
  allowFrom: v.array(AppName),
});

export type PortRules = v.InferOutput<typeof PortRules>;

/** As `apply` recorded it. A corrupt record counts as none, and so is written anew. */
export function installedPortRules(app: App): PortRules | undefined {
  try {
    return readState(app.paths.portRules, PortRules);
  } catch {
    return undefined;
  }
}

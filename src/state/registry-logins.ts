import * as v from 'valibot';
import type { AppPaths } from './paths.ts';
import { readState, writeState } from './store.ts';

/** By a registry's host. */
export const Logins = v.record(v.string(), v.object({ username: v.string(), password: v.string() }));

export type Logins = v.InferOutput<typeof Logins>;

export function readLogins(app: { paths: AppPaths }): Logins {
  return readState(app.paths.registryLogins, v.object({ logins: Logins }))?.logins ?? {};
}

export function writeLogins(app: { paths: AppPaths }, logins: Logins): void {
  writeState(app.paths.registryLogins, { logins });
}

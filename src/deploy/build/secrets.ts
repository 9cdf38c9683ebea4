import { randomBytes } from 'node:crypto';
import { type AppState, isOnOtherData, readAppState, writeAppState } from '../../state/app.ts';
import type { Change } from '../change/change.ts';
import { appEnvironment } from './environment.ts';
import type { Source } from './source/source.ts';

const SECRET_BYTES = 64;

/** They are config, so backups hold them, and are saved at once: `release` may encrypt data with one even if the deploy then fails. */
export function withRandomValues(change: Change, state: AppState, names: string[], bytes: number): AppState {
  const { app, report } = change;
  if (names.length === 0) return state;
  const made = Object.fromEntries(names.map((name) => [name, randomBytes(bytes).toString('hex')]));
  const written = readAppState(app);
  // In a restore, the written config belongs to the data that is being replaced.
  if (!isOnOtherData(change)) writeAppState(app, { ...written, config: { ...written.config, ...made } });
  for (const name of names) report.info(`${name} was not set, so the app's config now has a random one.`);
  return { ...state, config: { ...state.config, ...made } };
}

/** The state with the secrets that the app's framework cannot start without. */
export async function withSecrets(change: Change, source: Source, before: AppState): Promise<AppState> {
  let state = before;
  for (const { missingSecrets } of source.runtimes.map(({ runtime }) => runtime)) {
    if (!missingSecrets) continue;
    const environment = appEnvironment(change, { ...source, variables: {} }, state.config);
    state = withRandomValues(change, state, await missingSecrets(source.tree, environment), SECRET_BYTES);
  }
  return state;
}

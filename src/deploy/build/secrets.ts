import { randomBytes } from 'node:crypto';
import { type AppState, isOnOtherData, readAppState, writeAppState } from '../../state/app.ts';
import type { Change } from '../change/change.ts';
import { appEnvironment } from './environment.ts';
import type { Source } from './source/source.ts';

const SECRET_BYTES = 64;

/**
 * The state with the secrets that the app's framework cannot start without. They are config, so backups hold them,
 * and are saved at once: `release` may encrypt data with one even if the deploy then fails.
 */
export async function withSecrets(change: Change, source: Source, state: AppState): Promise<AppState> {
  const { app, report } = change;
  const config = { ...state.config };
  for (const { missingSecrets } of source.runtimes) {
    if (!missingSecrets) continue;
    const environment = appEnvironment(change, { ...source, variables: {} }, config);
    for (const name of await missingSecrets(source.tree, environment)) {
      config[name] = randomBytes(SECRET_BYTES).toString('hex');
      const written = readAppState(app);
      // In a restore, the written config belongs to the data that is being replaced.
      if (!isOnOtherData(change))
        writeAppState(app, { ...written, config: { ...written.config, [name]: config[name] } });
      report.info(`${name} was not set, so the app's config now has a random one.`);
    }
  }
  return { ...state, config };
}

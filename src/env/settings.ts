import { Expected, PaasError } from '../lib/errors.ts';
import type { Variables } from '../state/names.ts';
import type { EnvEntry } from '../state/releases.ts';
import { SETTINGS } from './settings-table.ts';

type Table = typeof SETTINGS;

export type Settings = {
  [Name in keyof Table]:
    ReturnType<Table[Name]['parse']> | (Table[Name] extends { default: string } ? never : undefined);
};

/** These take effect when the app is built. */
export const BUILD_SETTINGS: string[] = Object.entries(SETTINGS)
  .filter(([, { group }]) => group === 'Build')
  .map(([name]) => name);

/** Every setting, parsed. `sources` are the ENV entries in force, which lets an error name its line. */
export function readSettings(environment: Variables, sources: EnvEntry[] = []): Settings {
  const settings: Record<string, unknown> = {};
  for (const [name, setting] of Object.entries(SETTINGS)) {
    const value = environment[name]?.trim() || ('default' in setting ? setting.default : undefined);
    try {
      settings[name] = value === undefined ? undefined : setting.parse(value);
    } catch (error) {
      if (!(error instanceof Expected)) throw error;
      const source = sources.findLast((entry) => entry.name === name);
      throw new PaasError(
        `${source ? `${source.file}, line ${source.line}: ` : ''}${name} must be ${error.message}`,
        source ? 'Correct it and push again.' : 'Correct it with config:set, or remove it with config:unset.',
      );
    }
  }
  return settings as Settings;
}

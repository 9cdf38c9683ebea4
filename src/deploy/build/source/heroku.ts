import { SETTINGS } from '../../../env/settings-table.ts';
import { BUILD_SETTINGS } from '../../../env/settings.ts';
import type { AppSource } from '../../../runtimes/runtime.ts';
import type { AppState } from '../../../state/app.ts';
import type { Variables } from '../../../state/names.ts';
import type { AppJson, Declared } from './app-json.ts';
import type { HowToBuild } from './how-to-build.ts';

export const HOOKS = { before: 'bin/pre_compile', after: 'bin/post_compile' };

export const HEROKUS_FOLDER = /(^|[\s=:'"<>])\/app($|[/\s:;'"])/;

/** They describe this server, of which app.json knows nothing. */
const PROVIDED = ['PORT', 'PATH', 'HOME', 'LANG', 'APP', 'DYNO', 'DATA_ROOT', 'PAAS_URL', 'PAAS_DOMAIN'];

export const followsHeroku = ({ settings, isOldApp }: AppSource): boolean =>
  settings.PAAS_HEROKU_FILES ?? !isOldApp;

export const setsUp = (
  source: AppSource & Pick<HowToBuild, 'chosen'>,
  { setUp }: Pick<AppState, 'setUp'>,
): boolean => setUp !== 'done' && followsHeroku(source) && source.chosen?.kind !== 'compose';

export const profileScripts = ({ tree }: AppSource): string[] =>
  tree.entries((path) => /^\.profile\.d\/[^/]+\.sh$/.test(path)).map(({ path }) => path);

/** What is left of app.json for an app that has some variables already. */
export interface SetUp extends Omit<AppJson, 'variables'> {
  values: Variables;
  generated: string[];
  missing: Declared[];
  /** The add-ons that are not made, since their variable is set. */
  replaced: AppJson['addons'];
}

/** A name or a port is claimed by a key, which app.json is not. */
const isOurs = (name: string): boolean =>
  PROVIDED.includes(name) || (Object.hasOwn(SETTINGS, name) && !BUILD_SETTINGS.includes(name));

/** `own` are the variables of ENV, of config and of add-ons, which go before those of app.json. */
export function planSetUp(
  { variables, addons, unread, formation, postdeploy }: AppJson,
  { procfile, settings }: Pick<AppSource, 'procfile' | 'settings'>,
  own: Variables,
): SetUp {
  const types = ['web', ...procfile.processes.map(({ name }) => name)];
  const counts = Object.entries(formation).filter(
    ([type]) => types.includes(type) && settings.PAAS_SCALE?.[type] === undefined,
  );
  const strangers = Object.keys(formation).flatMap((type) =>
    types.includes(type) ? [] : `formation.${type}`,
  );
  const isOpen = (name: string): boolean => !Object.hasOwn(own, name);
  const made = addons.filter(({ variable }) => isOpen(variable));
  const open = variables.filter(
    ({ name }) => isOpen(name) && !made.some(({ variable }) => variable === name),
  );
  const taken = open.filter(({ name }) => !isOurs(name));
  return {
    formation: Object.fromEntries(counts),
    postdeploy,
    values: Object.fromEntries(
      taken.flatMap(({ name, value, isGenerated }) => (value && !isGenerated ? [[name, value]] : [])),
    ),
    generated: taken.flatMap(({ name, isGenerated }) => (isGenerated ? name : [])),
    missing: taken.filter(({ value, isGenerated, isRequired }) => isRequired && !value && !isGenerated),
    addons: made,
    replaced: addons.filter((addon) => !made.includes(addon)),
    unread: [...unread, ...strangers, ...open.flatMap(({ name }) => (isOurs(name) ? `env.${name}` : []))],
  };
}

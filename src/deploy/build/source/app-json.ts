import { type Table, tableAt } from '../../../host/git/tool-files.ts';
import type { Tree } from '../../../host/git/tree.ts';
import { FileError } from '../../../lib/errors.ts';
import { lineAt, readUserFile, type Warn } from '../../../lib/text/user-file.ts';
import { nameProblem } from '../../../env/limits.ts';
import { MAX_PER_TYPE } from '../../../env/values.ts';
import type { AddonName } from '../../../state/names.ts';

export const APP_JSON = 'app.json';

export interface Declared {
  name: string;
  value?: string;
  isGenerated: boolean;
  isRequired: boolean;
  description?: string;
}

/** What Heroku's app.json asks for, to set an app up. */
export interface AppJson {
  variables: Declared[];
  /** `variable` is where the app looks for its URL. */
  addons: { name: AddonName; variable: string }[];
  formation: Record<string, number>;
  postdeploy?: string;
  /** The keys that have no effect here. */
  unread: string[];
}

/** Heroku's services that an add-on stands in for, each with the start of its variable's name. */
const SERVICES: Partial<Record<string, [AddonName, string]>> = {
  'heroku-postgresql': ['postgres', 'DATABASE'],
  'heroku-redis': ['redis', 'REDIS'],
  rediscloud: ['redis', 'REDISCLOUD'],
  redistogo: ['redis', 'REDISTOGO'],
  openredis: ['redis', 'OPENREDIS'],
  jawsdb: ['mysql', 'JAWSDB'],
  'jawsdb-maria': ['mysql', 'JAWSDB_MARIA'],
  cleardb: ['mysql', 'CLEARDB_DATABASE'],
};
const FOLLOWED = ['env', 'addons', 'formation', 'scripts'];
/** The last two are Dokku's. */
const UNREAD = ['buildpacks', 'stack', 'healthchecks', 'cron'];

/** Expo, React Native and others have an app.json too. */
export const isHerokus = (text: string): boolean =>
  !/^\s*\{\s*"expo"/.test(text) && new RegExp(`"(${[...FOLLOWED, ...UNREAD].join('|')})"\\s*:`).test(text);

type Path = (string | number)[];
type Refuse = (path: Path, expected: string) => never;

const isTable = (value: unknown): value is Table =>
  typeof value === 'object' && value !== null && !Array.isArray(value);
const isScalar = (value: unknown): value is string | number | boolean =>
  ['string', 'number', 'boolean'].includes(typeof value);

function variablesIn(env: unknown, refuse: Refuse): Declared[] {
  if (!isTable(env)) refuse(['env'], 'an object with a key for each variable');
  return Object.entries(env).map(([name, given]) => {
    const path = ['env', name];
    if (nameProblem(name)) refuse(path, `named like a variable (${nameProblem(name)})`);
    if (!isTable(given) && !isScalar(given))
      refuse(path, 'a text, or an object with value, generator or required');
    const { value, generator, required, description } = isTable(given) ? given : ({ value: given } as Table);
    if (generator && generator !== 'secret') refuse([...path, 'generator'], '"secret"');
    if (!isScalar(value ?? '')) refuse([...path, 'value'], 'a text');
    return {
      name,
      value: isScalar(value) && value !== '' ? String(value) : undefined,
      isGenerated: Boolean(generator),
      isRequired: required !== false && required !== 'false' && given !== '',
      description: typeof description === 'string' ? description : undefined,
    };
  });
}

function addonsIn(listed: unknown, unread: string[], refuse: Refuse): AppJson['addons'] {
  if (!Array.isArray(listed)) refuse(['addons'], 'a list');
  const addons: AppJson['addons'] = [];
  for (const [index, given] of (listed as unknown[]).entries()) {
    const { plan, as, options } = isTable(given) ? given : ({ plan: given } as Table);
    if (typeof plan !== 'string')
      refuse(['addons', index], 'a name such as "heroku-postgresql", or an object with a plan');
    const service = plan.replace(/:.*/s, '');
    const [name, usual] = (Object.hasOwn(SERVICES, service) && SERVICES[service]) || [];
    const variable = `${typeof as === 'string' ? as : usual}_URL`;
    if (nameProblem(variable)) refuse(['addons', index, 'as'], 'named like a variable');
    if (!name || addons.some((other) => other.name === name))
      unread.push(`the ${name ? 'second ' : ''}add-on ${service}`);
    else addons.push({ name, variable });
    if (name && options) unread.push(`the options of ${service}`);
  }
  return addons;
}

function formationIn(given: unknown, unread: string[], refuse: Refuse): AppJson['formation'] {
  if (typeof given !== 'object') refuse(['formation'], 'an object with a key for each process type');
  const counts = Object.entries(tableAt(given)).flatMap(([key, entry]): [string, number][] => {
    if (!isTable(entry)) refuse(['formation', key], 'an object such as {"quantity": 1}');
    // At first, Heroku had a list here.
    const { quantity, process: type = key, ...others } = entry;
    unread.push(...Object.keys(others).map((name) => `formation's ${name}`));
    if (quantity === undefined) return [];
    if (!isScalar(quantity) || !/^\d+$/.test(String(quantity)) || Number(quantity) > MAX_PER_TYPE)
      refuse(['formation', key, 'quantity'], `a number from 0 to ${MAX_PER_TYPE}`);
    return [[String(type), Number(quantity)]];
  });
  return Object.fromEntries(counts);
}

function postdeployIn(scripts: unknown, unread: string[], refuse: Refuse): string | undefined {
  if (!isTable(scripts)) refuse(['scripts'], 'an object');
  const { postdeploy, ...others } = scripts;
  unread.push(...Object.keys(others).flatMap((name) => (name.startsWith('test') ? [] : `scripts.${name}`)));
  const command = isTable(postdeploy) ? postdeploy.command : (postdeploy ?? '');
  if (typeof command !== 'string' || command.includes('\0')) refuse(['scripts', 'postdeploy'], 'a command');
  return command.trim() || undefined;
}

/** Undefined if there is none of Heroku's. For a preview, each key of `environments.review` replaces the usual one. */
export async function readAppJson(tree: Tree, isPreview: boolean, warn: Warn): Promise<AppJson | undefined> {
  if (!isHerokus((await tree.texts((path) => path === APP_JSON)).get(APP_JSON) ?? '')) return undefined;
  const file = tree.fullPath(APP_JSON);
  const text = (await readUserFile(tree, APP_JSON, warn)) ?? '';
  const { findNodeAtLocation, getNodeValue, parseTree } = await import('jsonc-parser');
  const errors: { offset: number; error: number; length: number }[] = [];
  const root = parseTree(text, errors, { allowTrailingComma: true });
  const remedy = 'Correct it, or set PAAS_HEROKU_FILES=false to pass it over.';
  if (!root || errors[0])
    throw new FileError(file, lineAt(text, errors[0]?.offset ?? 0), 'this is not valid JSON', remedy);

  const top = tableAt(getNodeValue(root));
  const review = isPreview ? tableAt(top, 'environments', 'review') : {};
  const refuse: Refuse = (path, expected) => {
    const whole = Object.hasOwn(review, path[0] ?? '') ? ['environments', 'review', ...path] : path;
    const line = lineAt(
      text,
      (findNodeAtLocation(root, whole) ?? findNodeAtLocation(root, whole.slice(0, 1)))?.offset ?? 0,
    );
    throw new FileError(file, line, `${whole.join('.')} must be ${expected}`, remedy);
  };
  const keys = { ...top, ...review };
  const unread = UNREAD.filter((key) => keys[key]);
  return {
    variables: variablesIn(keys.env ?? {}, refuse),
    addons: addonsIn(keys.addons ?? [], unread, refuse),
    formation: formationIn(keys.formation ?? {}, unread, refuse),
    postdeploy: postdeployIn(keys.scripts ?? {}, unread, refuse),
    unread: [...new Set(unread)],
  };
}

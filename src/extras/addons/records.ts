import * as v from 'valibot';
import type { Change } from '../../deploy/change/change.ts';
import { PaasError } from '../../lib/errors.ts';
import type { App, AppWithData } from '../../state/app.ts';
import { typed } from '../../state/host.ts';
import { ADDON_NAMES, type AddonName, Port, type Variables } from '../../state/names.ts';
import { readState, writeState } from '../../state/store.ts';
import { ADDONS } from './kinds/index.ts';

export const Addon = v.object({
  name: v.picklist(ADDON_NAMES),
  port: Port,
  password: v.pipe(v.string(), v.regex(/^\w+$/)),
  /** A restore loads into a second server beside the one in use, so two slots take turns. */
  slot: v.optional(v.literal('b')),
  /** Set if the app's other add-on had the usual variable first. */
  isSecond: v.optional(v.boolean()),
});

export type Addon = v.InferOutput<typeof Addon>;

export const addonInstance = ({ name, slot }: Pick<Addon, 'name' | 'slot'>): string =>
  `${name}.1.${slot ? 'b.' : ''}addon`;

export const bothInstances = (name: AddonName): string[] => [
  addonInstance({ name }),
  addonInstance({ name, slot: 'b' }),
];

const readList = (file: string): Addon[] =>
  readState(file, v.object({ addons: v.array(Addon) }))?.addons ?? [];

export const readAddons = (app: App): Addon[] => readList(app.paths.addons);

/** Those that go with this data. */
export const addonsOf = ({ data }: AppWithData): Addon[] => readList(data.addons);

export function writeAddons({ data }: AppWithData, addons: Addon[]): void {
  writeState(data.addons, { addons });
}

/** The same change with a list of add-ons that is not yet the app's own. */
export function withDraftAddons(change: Change, addons: Addon[]): Change {
  const drafting = { ...change, data: { ...change.data, addons: change.app.paths.draftAddons } };
  writeAddons(drafting, addons);
  return drafting;
}

export const variableOf = ({ name, isSecond }: Pick<Addon, 'name' | 'isSecond'>): string =>
  isSecond ? ADDONS[name].secondVariable : ADDONS[name].variable;

export function requireAddon(app: App, name: AddonName): Addon {
  const addon = readAddons(app).find((one) => one.name === name);
  if (addon) return addon;
  throw new PaasError(
    `${app.name} has no ${name}`,
    `To make one: ${typed(app.host, `addons:create ${app.name} ${name}`)}`,
  );
}

export function addonVariables(target: AppWithData): Variables {
  return Object.fromEntries(
    addonsOf(target).map((addon) => [variableOf(addon), ADDONS[addon.name].url(addon.port, addon.password)]),
  );
}

export const addonProcesses = (app: App): { name: string; type: string; port: number }[] =>
  readAddons(app).map((addon) => ({ name: addonInstance(addon), type: addon.name, port: addon.port }));

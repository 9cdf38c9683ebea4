import * as v from 'valibot';
import { PaasError } from '../../lib/errors.ts';
import type { App } from '../../state/app.ts';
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

export function readAddons(app: App): Addon[] {
  return readState(app.paths.addons, v.object({ addons: v.array(Addon) }))?.addons ?? [];
}

export function writeAddons(app: App, addons: Addon[]): void {
  writeState(app.paths.addons, { addons });
}

/** The app as a change sees it that has yet to take effect. `addons` starts the draft afresh. */
export function withDraftAddons(app: App, addons?: Addon[]): App {
  const drafting = { ...app, paths: { ...app.paths, addons: app.paths.draftAddons } };
  if (addons) writeAddons(drafting, addons);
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

export function addonVariables(app: App): Variables {
  return Object.fromEntries(
    readAddons(app).map((addon) => [variableOf(addon), ADDONS[addon.name].url(addon.port, addon.password)]),
  );
}

export const addonProcesses = (app: App): { name: string; type: string; port: number }[] =>
  readAddons(app).map((addon) => ({ name: addonInstance(addon), type: addon.name, port: addon.port }));

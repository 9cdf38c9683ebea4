import * as v from 'valibot';
import type { App } from '../state/app.ts';
import { Port, type Variables } from '../state/names.ts';
import { readState, writeState } from '../state/store.ts';
import { ADDON_NAMES, ADDONS } from './kinds.ts';

const Addon = v.object({
  name: v.picklist(ADDON_NAMES),
  port: Port,
  password: v.pipe(v.string(), v.regex(/^\w+$/)),
});

export type Addon = v.InferOutput<typeof Addon>;

export const addonInstance = ({ name }: Pick<Addon, 'name'>): string => `${name}.1.addon`;

export function readAddons(app: App): Addon[] {
  return readState(app.paths.addons, v.object({ addons: v.array(Addon) }))?.addons ?? [];
}

export function writeAddons(app: App, addons: Addon[]): void {
  writeState(app.paths.addons, { addons });
}

export function addonVariables(app: App): Variables {
  return Object.fromEntries(
    readAddons(app).map(({ name, port, password }) => [
      ADDONS[name].variable,
      ADDONS[name].url(port, password),
    ]),
  );
}

import { readAddons, requireAddon, variableOf, withDraftAddons, writeAddons } from '../addons/records.ts';
import { oneOf } from '../env/values.ts';
import { PaasError } from '../errors.ts';
import { readAppState } from '../state/app.ts';
import { ADDON_NAMES, type AddonName } from '../state/names.ts';
import { remove } from '../system/files.ts';
import { table } from '../text/format.ts';
import {
  type AppCall,
  assertConfirmed,
  change,
  type Command,
  CONFIRM_OPTION,
  JSON_OPTION,
  parseArgument,
  print,
  printListing,
  withArguments,
} from './command.ts';

export const kindOf = ({ args: [word = ''] }: AppCall): AddonName =>
  parseArgument('the add-on', oneOf(ADDON_NAMES), word);

export const addonCommands: Command[] = [
  {
    usage: 'addons [app]',
    summary: 'List the add-ons',
    options: [JSON_OPTION],
    on: 'apps',
    audit: false,
    run(call) {
      const addons = call.apps.flatMap((app) =>
        readAddons(app).map((addon) => ({
          app: app.name,
          name: addon.name,
          variable: variableOf(addon),
          port: addon.port,
        })),
      );
      printListing(call, addons, () =>
        table(['APP', 'ADD-ON', 'VARIABLE', 'PORT'], addons.map(Object.values)),
      );
    },
  },
  {
    usage: 'addons:create <app> <postgres|mysql|redis>',
    summary: 'Give the app a postgres, mysql or redis of its own',
    on: 'app',
    audit: withArguments,
    async run(call) {
      const name = kindOf(call);
      const [{ ensureAddons }, { releaseIfOutdated }] = await Promise.all([
        import('../addons/servers.ts'),
        import('../flows/config.ts'),
      ]);
      await change(call, async (held) => {
        const state = readAppState(call.app);
        await ensureAddons(held, [name]);
        const variable = variableOf(requireAddon(call.app, name));
        if (Object.hasOwn(state.config, variable))
          held.report.warn(`${variable} is set with config:set, which wins. Unset it to use this ${name}.`);
        held.report.info(`${call.app.name} has ${name} at ${variable}.`);
        await releaseIfOutdated(held, state);
      });
    },
  },
  {
    usage: 'addons:destroy <app> <postgres|mysql|redis>',
    summary: 'Delete an add-on and its data',
    options: [CONFIRM_OPTION],
    on: 'app',
    audit: withArguments,
    async run(call) {
      const [{ app }, name] = [call, kindOf(call)];
      const [{ deleteAddonData }, { declaredAddons, releaseIfOutdated }] = await Promise.all([
        import('../addons/servers.ts'),
        import('../flows/config.ts'),
      ]);
      await change(call, async (held) => {
        const before = readAddons(app);
        if (!before.some((addon) => addon.name === name)) throw new PaasError(`${app.name} has no ${name}`);
        if (declaredAddons(app).includes(name))
          throw new PaasError(`PAAS_ADDONS asks for ${name}`, 'Take it out of that setting first.');
        assertConfirmed(call, `this would delete all that is in ${app.name}'s ${name}`);
        // The add-on goes only once the app has shown that it runs without it.
        const others = before.filter((addon) => addon.name !== name);
        await releaseIfOutdated({ ...held, app: withDraftAddons(app, others) }, readAppState(app));
        writeAddons(app, others);
        remove(app.paths.draftAddons);
        await deleteAddonData(app, name);
        await (await import('../addons/replace/replaced.ts')).dropReplaced(app, name);
      });
      print(`Deleted ${app.name}'s ${name}.`);
    },
  },
];

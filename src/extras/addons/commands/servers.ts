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
} from '../../../commands/kit/command.ts';
import type { Change } from '../../../deploy/change/change.ts';
import { oneOf } from '../../../env/values.ts';
import { PaasError } from '../../../lib/errors.ts';
import { remove } from '../../../lib/system/files.ts';
import { table } from '../../../lib/text/format.ts';
import { plainLine, safeJson } from '../../../lib/text/terminal.ts';
import { readAppState } from '../../../state/app.ts';
import { typed } from '../../../state/host.ts';
import { ADDON_NAMES, type AddonName } from '../../../state/names.ts';
import { readAddons, requireAddon, variableOf, withDraftAddons, writeAddons } from '../records.ts';

export const kindOf = ({ args: [word = ''] }: AppCall): AddonName =>
  parseArgument('the add-on', oneOf(ADDON_NAMES), word);

export const LOCALE_OPTION: [string, string] = ['--locale <name>', 'how postgres sorts text, such as en-US'];

export async function localeAskedFor(call: AppCall): Promise<string | undefined> {
  const { locale } = call.options;
  if (typeof locale !== 'string') return undefined;
  if (kindOf(call) !== 'postgres')
    throw new PaasError(
      '--locale is for postgres',
      'In mysql each table names its collation, and redis has none.',
    );
  if ((await import('../dumps/postgres-locale.ts')).localeNamed(locale)) return locale;
  throw new PaasError(`${safeJson(locale)} is not a locale`, 'Name one as in en-US, de_DE.UTF-8 or C.UTF-8.');
}

/** Returns whether it is the one that was asked for. */
export async function tellLocale(change: Change, asked?: string): Promise<boolean> {
  const { app, report } = change;
  const [{ localeOf }, { describeLocale, isSameOrder, localeNamed }] = await Promise.all([
    import('../servers.ts'),
    import('../dumps/postgres-locale.ts'),
  ]);
  const [locale, wanted] = [await localeOf(change, requireAddon(app, 'postgres')), localeNamed(asked ?? '')];
  if (locale) report.info(`Its locale is ${plainLine(describeLocale(locale))}.`);
  return !wanted || (locale !== undefined && isSameOrder(locale, wanted));
}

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
    options: [LOCALE_OPTION],
    on: 'app',
    audit: withArguments,
    async run(call) {
      const [name, locale] = [kindOf(call), await localeAskedFor(call)];
      const [{ ensureAddons }, { openAddon }, { releaseIfOutdated }] = await Promise.all([
        import('../servers.ts'),
        import('../reach.ts'),
        import('../../../deploy/flows/config.ts'),
      ]);
      await change(call, async (held) => {
        const state = readAppState(call.app);
        await ensureAddons(held, [name], locale);
        const variable = variableOf(requireAddon(call.app, name));
        if (Object.hasOwn(state.config, variable))
          held.report.warn(`${variable} is set with config:set, which wins. Unset it to use this ${name}.`);
        held.report.info(`${call.app.name} has ${name} at ${variable}.`);
        if (name === 'postgres') await openAddon(call.app, requireAddon(call.app, name), held.report.warn);
        const isAsAsked = name !== 'postgres' || (await tellLocale(held, locale));
        await releaseIfOutdated(held, state);
        if (!isAsAsked)
          throw new PaasError(
            `${call.app.name} had a postgres already, and --locale does not change one`,
            `Export it, and then: ${typed(call.host, `addons:import ${call.app.name} postgres --locale ${locale}`)} < FILE`,
          );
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
        import('../servers.ts'),
        import('../../../deploy/flows/config.ts'),
      ]);
      await change(call, async (held) => {
        const before = readAddons(app);
        if (!before.some((addon) => addon.name === name)) throw new PaasError(`${app.name} has no ${name}`);
        if (declaredAddons(app).includes(name))
          throw new PaasError(`PAAS_ADDONS asks for ${name}`, 'Take it out of that setting first.');
        assertConfirmed(call, `this would delete all that is in ${app.name}'s ${name}`);
        // The add-on goes only once the app has shown that it runs without it.
        const others = before.filter((addon) => addon.name !== name);
        await releaseIfOutdated(withDraftAddons(held, others), readAppState(app));
        writeAddons(held, others);
        remove(app.paths.draftAddons);
        await deleteAddonData(app, name);
        await (await import('../replace/swap.ts')).dropKeptFiles(app, name);
      });
      print(`Deleted ${app.name}'s ${name}.`);
    },
  },
];

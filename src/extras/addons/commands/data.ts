import { isatty } from 'node:tty';
import {
  type AppCall,
  change,
  type Command,
  type LocalCommand,
  print,
  warn,
  withArguments,
} from '../../../commands/kit/command.ts';
import type { Change } from '../../../deploy/change/change.ts';
import { ExitStatus, PaasError, withHint } from '../../../lib/errors.ts';
import { runAttached } from '../../../lib/system/exec.ts';
import { syncOutput } from '../../../lib/system/output.ts';
import { readAppState, withOwnData, writeAppState } from '../../../state/app.ts';
import { typed } from '../../../state/host.ts';
import { type Addon, requireAddon } from '../records.ts';
import { kindOf, LOCALE_OPTION, localeAskedFor, tellLocale } from './servers.ts';

const addonOf = (call: AppCall): Addon => requireAddon(call.app, kindOf(call));

async function whenUp(call: AppCall): Promise<Addon> {
  const { reachAddons } = await import('../reach.ts');
  await reachAddons(call.app, [addonOf(call).name], warn);
  return addonOf(call);
}

/** The app's connections were cut, and it may hold on to them, or to what it read. */
async function reconnect(held: Change, { name }: Addon, done: string): Promise<void> {
  const { app, report } = held;
  const [{ renewProcesses }, { KEPT_DAYS }] = await Promise.all([
    import('../../../deploy/flows/restart-stop-scale.ts'),
    import('../../data-sets/sets.ts'),
  ]);
  report.step(done);
  if (name === 'postgres') await tellLocale(held);
  report.info(
    `What it had before is kept for ${KEPT_DAYS} days: ${typed(app.host, `addons:undo ${app.name} ${name}`)}`,
  );
  await renewProcesses(held).catch((error: unknown) => {
    throw withHint(error, `${done}, but ${app.name} could not be restarted with it.`);
  });
}

/** Plain `ssh` gives no terminal, so the shell shows no prompt and seems to hang. This takes nothing from stdin. */
async function explainSilence(): Promise<void> {
  const waitForInput = 'vec($stdin, 0, 1) = 1; exit !select($stdin, undef, undef, 1)';
  if (!isatty(0) && (await runAttached(['perl', '-e', waitForInput], { cwd: '/' })) !== 0)
    warn('waiting for commands on stdin. For a prompt, use ssh -t.');
}

export const addonDataCommands: Command[] = [
  {
    usage: 'addons:connect <app> <postgres|mysql|redis> [arguments...]',
    summary: "Open the database's own shell, or give it stdin",
    passThrough: true,
    on: 'app',
    audit: ({ args }) => args[0] ?? '',
    async run(call) {
      const addon = await whenUp(call);
      const [{ addonCall }, { runOnOurStdio }] = await Promise.all([
        import('../servers.ts'),
        import('../../../deploy/as-app/attached.ts'),
      ]);
      if (call.args.length === 1) await explainSilence();
      const environment = { TERM: process.env.TERM ?? 'dumb' };
      const shell = addonCall(withOwnData(call.app), addon, ['connect', ...call.args.slice(1)], {
        environment,
      });
      throw new ExitStatus(await runOnOurStdio(call.app, 'task', shell));
    },
  },
  {
    usage: 'addons:export <app> <postgres|mysql|redis>',
    summary: "Write the database's own kind of dump to stdout",
    on: 'app',
    audit: withArguments,
    async run(call) {
      if (process.stdout.isTTY)
        throw new PaasError(
          'the dump is written to stdout',
          'End the command with > FILE, and use ssh without -t.',
        );
      const addon = await whenUp(call);
      const { withAddonScript } = await import('../servers.ts');
      const status = await withAddonScript(withOwnData(call.app), addon, ['export_dump'], (argv) =>
        runAttached(argv, { cwd: '/', input: '' }),
      );
      if (status !== 0)
        throw new PaasError(`the dump of ${addon.name} is incomplete`, 'Do not use that file.');
      syncOutput();
    },
  },
  {
    usage: 'addons:import <app> <postgres|mysql|redis>',
    summary: 'Replace the database with a dump from stdin',
    options: [LOCALE_OPTION],
    on: 'app',
    audit: withArguments,
    async run(call) {
      if (process.stdin.isTTY)
        throw new PaasError(
          'the dump is read from stdin',
          'End the command with < FILE, and use ssh without -t.',
        );
      const locale = await localeAskedFor(call);
      const { importDump } = await import('../replace/replace.ts');
      await change(call, async (held) => {
        const addon = addonOf(call);
        const state = readAppState(call.app);
        // After a first push that failed, app.json's script would otherwise still run.
        if (state.setUp === 'empty') writeAppState(call.app, { ...state, setUp: 'has-data' });
        await importDump(held, addon, process.stdin, locale).finally(() => process.stdin.destroy());
        await reconnect(held, addon, `The dump is in ${call.app.name}'s ${addon.name}`);
      });
    },
  },
  {
    usage: 'addons:upgrade <app> [postgres]',
    summary: 'Move PostgreSQL to the newest major version that is installed',
    on: 'app',
    audit: withArguments,
    async run(call) {
      if (call.args.length > 0 && kindOf(call) !== 'postgres')
        throw new PaasError(
          `${kindOf(call)} needs no such step`,
          'It takes the installed version at its next start.',
        );
      const { postgresVersions, upgradePostgres } = await import('../replace/replace.ts');
      await change(call, async (held) => {
        const addon = requireAddon(call.app, 'postgres');
        const { own, newest } = await postgresVersions(call.app, addon);
        if (own >= newest)
          return print(`${call.app.name} has PostgreSQL ${own}, and no newer one is installed.`);
        held.report.step(`Making a cluster of PostgreSQL ${newest}, beside that of ${own}`);
        await upgradePostgres(held, addon);
        await reconnect(held, addon, `${call.app.name} has PostgreSQL ${newest}`);
      });
    },
  },
  {
    usage: 'addons:undo <app> <postgres|mysql|redis>',
    summary: 'Go back to what the last import or upgrade replaced',
    on: 'app',
    audit: withArguments,
    async run(call) {
      const { undoReplacement } = await import('../replace/replace.ts');
      await change(call, async (held) => {
        const addon = addonOf(call);
        await undoReplacement(held, addon);
        await reconnect(held, addon, `${call.app.name}'s ${addon.name} has its earlier data`);
      });
    },
  },
];

export const ADDON_INTERNALS: LocalCommand[] = [
  {
    usage: 'filter-dump <words...>',
    summary: '',
    run: async ({ args }) => (await import('../dumps/filter.ts')).filterDump(args),
  },
];

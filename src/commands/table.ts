import { PaasError } from '../errors.ts';
import { table } from '../text/format.ts';
import { addonCommands } from './addons.ts';
import { appCommands } from './apps.ts';
import { authCommands } from './auth.ts';
import { backupCommands } from './backups.ts';
import { certificateCommands } from './certs.ts';
import { type Command, print, type Session, type Syntax, verbOf } from './command.ts';
import { configCommands } from './config.ts';
import { doctorCommands } from './doctor.ts';
import { domainCommands } from './domains.ts';
import { gitCommands } from './git.ts';
import { keyCommands } from './keys.ts';
import { logCommands } from './logs.ts';
import { metricsCommands } from './metrics.ts';
import { describe } from './parse.ts';
import { listPlugins } from './plugins.ts';
import { processCommands } from './ps.ts';
import { releaseCommands } from './releases.ts';
import { runCommands } from './run.ts';

const help: Command = {
  usage: 'help [command]',
  summary: 'List the commands, or explain one',
  on: 'nothing',
  audit: false,
  run(call) {
    const [verb] = call.args;
    if (!verb) return print(overview(commandsFor(call)));
    const command = commandsFor(call).find((one) => verbOf(one) === verb);
    if (!command) throw new PaasError(`unknown command ${JSON.stringify(verb)}`, 'help lists the commands.');
    print(describe(command).helpInformation().trimEnd());
  },
};

/** Everything that SSH can reach. */
export const COMMANDS: Command[] = [
  ...appCommands,
  ...configCommands,
  ...processCommands,
  ...logCommands,
  ...runCommands,
  ...releaseCommands,
  ...domainCommands,
  ...authCommands,
  ...certificateCommands,
  ...addonCommands,
  ...metricsCommands,
  ...doctorCommands,
  ...backupCommands,
  ...keyCommands,
  ...gitCommands,
  help,
];

export function findCommand(verb: string): Command | undefined {
  return COMMANDS.find((command) => verbOf(command) === verb);
}

/** What this key can use. */
export function commandsFor({ host, access }: Session): Command[] {
  if (!access.isAdmin) return COMMANDS.filter(({ on }) => on !== 'server');
  return [...COMMANDS, ...listPlugins(host).filter((plugin) => !findCommand(verbOf(plugin)))];
}

/** Commands without a summary are not for typing. */
export function overview(commands: Syntax[]): string {
  const rows = commands.filter(({ summary }) => summary).map(({ usage, summary }) => [usage, summary]);
  return table(['COMMAND', 'WHAT IT DOES'], rows);
}

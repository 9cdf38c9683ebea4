import { PaasError } from '../errors.ts';
import { table } from '../text/format.ts';
import { appCommands } from './apps.ts';
import { authCommands } from './auth.ts';
import { backupCommands } from './backups.ts';
import { certificateCommands } from './certs.ts';
import { type Command, print, type Syntax, verbOf } from './command.ts';
import { configCommands } from './config.ts';
import { domainCommands } from './domains.ts';
import { gitCommands } from './git.ts';
import { keyCommands } from './keys.ts';
import { logCommands } from './logs.ts';
import { describe } from './parse.ts';
import { processCommands } from './ps.ts';
import { releaseCommands } from './releases.ts';
import { runCommands } from './run.ts';

const help: Command = {
  usage: 'help [command]',
  summary: 'List the commands, or explain one',
  on: 'nothing',
  run({ args: [verb] }) {
    if (!verb) return print(overview(COMMANDS));
    const command = findCommand(verb);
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
  ...backupCommands,
  ...keyCommands,
  ...gitCommands,
  help,
];

export function findCommand(verb: string): Command | undefined {
  return COMMANDS.find((command) => verbOf(command) === verb);
}

/** Commands without a summary are not for typing. */
export function overview(commands: Syntax[]): string {
  const rows = commands.filter(({ summary }) => summary).map(({ usage, summary }) => [usage, summary]);
  return table(['COMMAND', 'WHAT IT DOES'], rows);
}

import { PaasError } from '../lib/errors.ts';
import { EXTRA_COMMANDS } from '../wiring.ts';
import { appCommands } from './apps.ts';
import { authCommands } from './auth.ts';
import { certificateCommands } from './certs.ts';
import { configCommands } from './config.ts';
import { doctorCommands } from './doctor.ts';
import { domainCommands } from './domains.ts';
import { gitCommands } from './git.ts';
import { overview, type Section } from './help.ts';
import { keyCommands } from './keys.ts';
import { type Command, print, type Session, verbOf } from './kit/command.ts';
import { describe } from './kit/parse.ts';
import { logCommands } from './logs.ts';
import { maintenanceCommands } from './maintenance.ts';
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
    if (!verb) return print(overview(sectionsFor(call)));
    const command = commandsFor(call).find((one) => verbOf(one) === verb);
    if (!command) throw new PaasError(`unknown command ${JSON.stringify(verb)}`, 'help lists the commands.');
    print(describe(command).helpInformation().trimEnd());
  },
};

/** Everything that SSH can reach, as `help` lists it. */
export const SECTIONS: Section<Command>[] = [
  { title: 'Apps', commands: [...appCommands, ...gitCommands, ...EXTRA_COMMANDS.apps] },
  { title: 'Config', commands: configCommands },
  {
    title: 'Processes and logs',
    commands: [...processCommands, ...runCommands, ...logCommands, ...EXTRA_COMMANDS.processes],
  },
  { title: 'Releases', commands: [...releaseCommands, ...EXTRA_COMMANDS.releases] },
  {
    title: 'Domains, HTTPS and passwords',
    commands: [
      ...domainCommands,
      ...certificateCommands,
      ...authCommands,
      ...maintenanceCommands,
      ...EXTRA_COMMANDS.domains,
    ],
  },
  { title: 'Databases and backups', commands: EXTRA_COMMANDS.data },
  { title: 'Keys and the server', commands: [...keyCommands, ...doctorCommands, ...EXTRA_COMMANDS.server] },
  { title: 'Help', commands: [help] },
];

export const COMMANDS: Command[] = SECTIONS.flatMap(({ commands }) => commands);

export function findCommand(verb: string): Command | undefined {
  return COMMANDS.find((command) => verbOf(command) === verb);
}

/** What this key can use. */
function sectionsFor({ host, access }: Session): Section<Command>[] {
  if (!access.isAdmin)
    return SECTIONS.map(({ title, commands }) => ({
      title,
      commands: commands.filter(({ on, needsAdmin }) => on !== 'server' && !needsAdmin),
    }));
  const plugins = listPlugins(host).filter((plugin) => !findCommand(verbOf(plugin)));
  return [...SECTIONS, { title: 'Plugins', commands: plugins }];
}

export const commandsFor = (session: Session): Command[] =>
  sectionsFor(session).flatMap(({ commands }) => commands);

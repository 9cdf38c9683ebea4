import { readFileSync } from 'node:fs';
import { findRemote, noRemote } from '../client/remote.ts';
import { Access } from '../host/ssh/access.ts';
import { isAccount, runForRoot } from '../host/supervisor/account.ts';
import { ExitStatus, PaasError } from '../lib/errors.ts';
import { didYouMean } from '../lib/text/suggest.ts';
import { VERSION } from '../lib/text/version.ts';
import { findHost, type Host, loadHost } from '../state/host.ts';
import { SERVER_ROOT } from '../state/paths.ts';
import { EXTRA_COMMANDS } from '../wiring.ts';
import { CHECKOUT_COMMANDS, forward, hideValues, SHELL } from './client.ts';
import { completionCommands } from './completion.ts';
import { dispatch } from './dispatch.ts';
import { overview, type Section } from './help.ts';
import { INTERNAL_COMMANDS } from './internal.ts';
import { print, type Syntax, verbOf } from './kit/command.ts';
import { describe, parseWords } from './kit/parse.ts';
import { SERVER_COMMANDS } from './server.ts';
import { findCommand, SECTIONS } from './table.ts';

const COMPLETION_COMMANDS = completionCommands(() => ALL);
const LOCAL_COMMANDS = [
  ...SERVER_COMMANDS,
  ...INTERNAL_COMMANDS,
  ...EXTRA_COMMANDS.local,
  ...EXTRA_COMMANDS.internal,
  ...CHECKOUT_COMMANDS,
  ...COMPLETION_COMMANDS,
];
const ALL_SECTIONS: Section[] = [
  ...SECTIONS,
  { title: 'On your own machine', commands: [...CHECKOUT_COMMANDS, SHELL, ...COMPLETION_COMMANDS] },
  { title: 'On the server itself', commands: [...SERVER_COMMANDS, ...EXTRA_COMMANDS.local] },
];
const ALL: Syntax[] = ALL_SECTIONS.flatMap(({ commands }) => commands);
const CLIENT_HELP =
  '\nIn a checkout with a git remote named paas, leave out <app>. -r NAME picks another remote.';

/** `paas` typed in a shell, or started by systemd. */
export async function runLocally(root: string | undefined, typed: string[]): Promise<void> {
  const { remoteName, words } = takeRemoteOption(typed);
  const [verb = 'help', ...rest] = words;
  if (verb === '--version' || verb === '-V') return print(VERSION);
  if (['help', '--help', '-h'].includes(verb)) {
    const asked = ALL.find((command) => verbOf(command) === rest[0]);
    return print(
      asked ? describe(asked).helpInformation().trimEnd() : `${overview(ALL_SECTIONS)}\n${CLIENT_HELP}`,
    );
  }
  const own = LOCAL_COMMANDS.find((command) => verbOf(command) === verb);
  if (own) return own.run({ root, remoteName, ...parseWords(own, rest) });

  const remote = root && !remoteName ? undefined : await findRemote(remoteName ?? 'paas');
  if (remote) return forward(remote, words);
  const host = remoteName ? undefined : root ? loadHost(root) : findHost(SERVER_ROOT);
  if (host) return runOnThisServer(host, words);
  if (!findCommand(verb) && verb !== 'shell') {
    throw new PaasError(
      `unknown command ${JSON.stringify(verb)}`,
      `${didYouMean(verb, ALL.map(verbOf))}paas help lists the commands.`,
    );
  }
  throw noRemote(remoteName ?? 'paas');
}

/** After the first word of a command to run, `-r` belongs to that command. */
function takeRemoteOption(words: string[]): { remoteName?: string; words: string[] } {
  const at = words.findIndex((word) => word === '-r' || word === '--remote');
  if (at < 0 || (words[0] === 'run' && at > 1) || (words[0] === 'addons:connect' && at > 1)) return { words };
  const remoteName = words[at + 1];
  if (!remoteName) throw new PaasError(`${words[at]} needs the name of a git remote`);
  return { remoteName, words: words.toSpliced(at, 2) };
}

async function runOnThisServer(host: Host, words: string[]): Promise<void> {
  if (isAccount(host)) return dispatch({ host, access: Access.local }, words);
  // The paas account cannot open root's files.
  const keyFile = words[0] === 'setup:ssh' && words[1] !== '-' ? words[1] : undefined;
  const passed = keyFile ? { words: ['setup:ssh'], input: readFileSync(keyFile) } : hideValues(words);
  throw new ExitStatus(await runForRoot(host, passed.words, passed.input));
}

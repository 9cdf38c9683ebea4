import bash from '../client/completion.bash?raw';
import zsh from '../client/completion.zsh?raw';
import { remoteNames } from '../client/remote.ts';
import { oneOf } from '../env/values.ts';
import { listApps } from '../state/app.ts';
import { findHost } from '../state/host.ts';
import { SERVER_ROOT } from '../state/paths.ts';
import { splitWords } from '../text/shell.ts';
import { SHELL } from './client.ts';
import { parseArgument, print, readStdin, type Syntax, verbOf } from './command.ts';
import type { LocalCommand } from './server.ts';
import { findCommand } from './table.ts';

const SCRIPTS = { bash, zsh };
const REMOTE_OPTION: [string, string] = ['-r, --remote <name>', 'another git remote than paas'];
const ROOT_OPTION: [string, string] = ['--root <folder>', 'a paas serve on this machine'];

type Choice = [word: string, summary?: string];

/** `commands` is asked for late, since it includes these. */
export const completionCommands = (commands: () => Syntax[]): LocalCommand[] => [
  {
    usage: 'completion <bash|zsh>',
    summary: "Print the script that makes a shell's Tab complete paas",
    run: async ({ args: [shell = ''] }) =>
      print(SCRIPTS[parseArgument('the shell', oneOf(['bash', 'zsh']), shell)].trimEnd()),
  },
  {
    usage: 'completion:next',
    summary: '',
    // The line comes on stdin, because it may hold a secret and any user can read a process's arguments.
    async run({ root }) {
      const line = (await readStdin('the line')).toString();
      const [, before = '', begun = ''] = /^(.*\s)?(\S*)$/s.exec(line) ?? [];
      const typeable = commands().filter(({ summary }) => summary);
      const choices = await choicesAfter(splitWords(before).slice(1), begun, typeable, root);
      for (const choice of choices.filter(([word]) => word.startsWith(begun))) print(choice.join('\t'));
    },
  },
];

const flagsOf = ([flags]: [string, string]): string[] =>
  flags.split(/,? /).filter((word) => word.startsWith('-'));

/** Asks no server, so that Tab never waits for the network. */
async function choicesAfter(
  words: string[],
  begun: string,
  commands: Syntax[],
  root: string | undefined,
): Promise<Choice[]> {
  const valueOf = (option: [string, string]): string | undefined =>
    words.find((_, at) => flagsOf(option).includes(words[at - 1] ?? ''));
  const operandsBeside = (options: [string, string][]): string[] => {
    const withValue = options.filter(([flags]) => flags.includes('<')).flatMap(flagsOf);
    return [...words, ''].filter(
      (word, at) => !word.startsWith('-') && !withValue.includes(words[at - 1] ?? ''),
    );
  };
  const command = commands.find((one) => verbOf(one) === operandsBeside([REMOTE_OPTION, ROOT_OPTION])[0]);
  const isForServer = !command || Boolean(findCommand(verbOf(command))) || command === SHELL;
  const options = [...(command?.options ?? []), ...(isForServer ? [REMOTE_OPTION] : [])];
  // The last of these is the word that is being typed, unless that is the value of an option.
  const [verb, ...operands] = operandsBeside([...options, ROOT_OPTION]);
  if (verb === 'run' && operands.length > 1) return [];
  if (flagsOf(REMOTE_OPTION).includes(words.at(-1) ?? '')) return (await remoteNames()).map((name) => [name]);
  if (begun.startsWith('-'))
    return options.flatMap((option) => flagsOf(option).map((flag): Choice => [flag, option[1]]));
  if (verb === '' || (verb === 'help' && operands.length === 1))
    return commands.map((one) => [verbOf(one), one.summary]);
  if (!command || operands.at(-1) !== '') return [];

  const [, ...places] = command.usage.split(' ');
  const ownRoot = valueOf(ROOT_OPTION) ?? root;
  const hasRemote = valueOf(REMOTE_OPTION) ?? (!ownRoot && (await remoteNames()).includes('paas'));
  const place = places[operands.length - (hasRemote && isForServer && places[0] === '<app>' ? 0 : 1)] ?? '';
  if (place.includes('|'))
    return place
      .slice(1, -1)
      .split('|')
      .map((word) => [word]);
  const host = place.slice(1, -1) === 'app' && !hasRemote ? findHost(ownRoot ?? SERVER_ROOT) : undefined;
  return host ? listApps(host).map(({ name }) => [name]) : [];
}

import bash from '../client/completion.bash?raw';
import zsh from '../client/completion.zsh?raw';
import { remoteNames } from '../client/remote.ts';
import { oneOf } from '../env/values.ts';
import { splitWords } from '../lib/text/shell.ts';
import { listApps } from '../state/app.ts';
import { findHost } from '../state/host.ts';
import { SERVER_ROOT } from '../state/paths.ts';
import { SHELL } from './client.ts';
import { type LocalCommand, parseArgument, print, readStdin, type Syntax, verbOf } from './kit/command.ts';
import { flagsOf, operandsIn, type Option } from './kit/parse.ts';
import { findCommand } from './table.ts';

type Choice = [word: string, summary?: string];

const SCRIPTS = { bash, zsh };
const REMOTE_OPTION: Option = ['-r, --remote <name>', 'another git remote than paas'];
const ROOT_OPTION: Option = ['--root <folder>', 'a paas serve on this machine'];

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

const valueIn = (words: string[], option: Option): string | undefined =>
  words.find((_, at) => flagsOf(option).includes(words[at - 1] ?? ''));

const isForServer = (command: Syntax): boolean => command === SHELL || Boolean(findCommand(verbOf(command)));

/** Asks no server, so that Tab never waits for the network. */
async function choicesAfter(
  words: string[],
  begun: string,
  commands: Syntax[],
  root: string | undefined,
): Promise<Choice[]> {
  const [verb] = operandsIn(words, [REMOTE_OPTION, ROOT_OPTION]);
  const command = commands.find((one) => verbOf(one) === verb);
  const options = [...(command?.options ?? []), ...(!command || isForServer(command) ? [REMOTE_OPTION] : [])];
  // These end in an empty word for the one that is being typed, unless that is the value of an option.
  const operands = operandsIn([...words, ''], [...options, ROOT_OPTION]);
  const position = operands.at(-1) === '' ? operands.length - 1 : undefined;

  // What follows `run` is another program's command line.
  if (verb === 'run' && operands[1]) return [];
  if (flagsOf(REMOTE_OPTION).includes(words.at(-1) ?? '')) return (await remoteNames()).map((name) => [name]);
  if (begun.startsWith('-'))
    return options.flatMap((option) => flagsOf(option).map((flag): Choice => [flag, option[1]]));
  if (position === 0 || (verb === 'help' && position === 1))
    return commands.map((one) => [verbOf(one), one.summary]);
  if (!command || !position) return [];
  const operand = await operandChoices(
    command,
    position,
    valueIn(words, REMOTE_OPTION),
    valueIn(words, ROOT_OPTION) ?? root,
  );
  return operand.map((word) => [word]);
}

async function operandChoices(
  command: Syntax,
  position: number,
  remote: string | undefined,
  root: string | undefined,
): Promise<string[]> {
  const isForwarded =
    isForServer(command) && Boolean(remote ?? (!root && (await remoteNames()).includes('paas')));
  // A remote fills the app in.
  const places = command.usage.split(' ').filter((place) => !isForwarded || place !== '<app>');
  const place = places[position]?.slice(1, -1) ?? '';
  if (place.includes('|')) return place.split('|');
  const host = place === 'app' && !isForwarded ? findHost(root ?? SERVER_ROOT) : undefined;
  return host ? listApps(host).map(({ name }) => name) : [];
}

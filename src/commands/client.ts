import { findRemote, noRemote, type Remote, runOverSsh } from '../client/remote.ts';
import { ExitStatus } from '../lib/errors.ts';
import { assertAppName, type Variables } from '../state/names.ts';
import { parsePairs } from './config.ts';
import { JSON_OPTION, type LocalCommand, parseCounts, print, type Syntax, warn } from './kit/command.ts';
import { flagsOf, operandsIn, parseWords } from './kit/parse.ts';
import { findCommand } from './table.ts';

export const SHELL: Syntax = { usage: 'shell', summary: "Open a shell in the remote's app" };

/** Sends a command to the checkout's server, with the app's name filled in. */
export async function forward(remote: Remote, words: string[]): Promise<void> {
  const [verb = '', ...rest] = words[0] === 'shell' ? ['run', '--', 'bash', ...words.slice(1)] : words;
  const command = findCommand(verb);
  const takesApp =
    command?.on === 'app' ||
    (command?.usage.includes('[app]') && operandsIn(rest, command.options ?? []).length === 0);
  const app = takesApp ? [remote.app] : [];
  const terminal = Boolean(process.stdin.isTTY && process.stdout.isTTY);
  // The server cannot see our terminal when a file is on stdin or stdout.
  const progress =
    process.stderr.isTTY && command?.options?.some(([flags]) => flags === '--progress') ? ['--progress'] : [];
  const hidden = hideValues([verb, ...app, ...rest, ...progress]);
  throw new ExitStatus(await runOverSsh(remote, hidden.words, terminal && !hidden.input, hidden.input));
}

/** Turns config:set into config:import, because every user can read a child's arguments. */
export function hideValues(words: string[]): { words: string[]; input?: string } {
  const [verb, ...rest] = words;
  const command = verb === 'config:set' && findCommand(verb);
  if (!command) return { words };
  const [app = '', ...args] = parseWords(command, rest).args;
  assertAppName(app);
  const pairs = parsePairs(args, (pair) => `A value with spaces needs quotes, as in ${pair}`);
  const options = (command.options ?? []).flatMap(flagsOf).filter((flag) => rest.includes(flag));
  return { words: ['config:import', app, ...options], input: JSON.stringify(pairs) };
}

/** Commands that work on the files of a checkout. */
export const CHECKOUT_COMMANDS: LocalCommand[] = [
  {
    usage: 'check [folder]',
    summary: 'Show what a push would do, or why it would be refused',
    options: [['--trusted', 'the app has nginx:trust'], JSON_OPTION],
    async run({ args: [folder = '.'], options }) {
      const [{ checkFolder, verdictOn }, { planLines }] = await Promise.all([
        import('../client/check.ts'),
        import('../deploy/build/source/push-plan.ts'),
      ]);
      const say = { warn, note: (text: string) => console.error(text) };
      const checked = await checkFolder(folder, { trusted: Boolean(options.trusted) }, say);
      const { checkout, includes, plan } = checked;
      const { procfile, variables } = checkout;
      if (options.json) return print(JSON.stringify({ ...procfile, variables, includes, plan }, null, 2));
      print([...planLines(plan), verdictOn(checked)].join('\n'));
    },
  },
  {
    usage: 'diff',
    summary: 'Show how that differs from what is live, and exit with 1 if it does',
    async run({ remoteName = 'paas' }) {
      const remote = await findRemote(remoteName);
      if (!remote) throw noRemote(remoteName);
      const { lines, summary } = await (await import('../client/diff.ts')).diffWithLive(remote, warn);
      print([...lines, summary].join('\n'));
      if (lines.length > 0) throw new ExitStatus(1);
    },
  },
  {
    usage: 'local [TYPE=COUNT...]',
    summary: 'Run the Procfile here, in the foreground',
    async run({ args }) {
      const [{ DiskFolder, readCheckout }, { runInForeground }, { importConfig }] = await Promise.all([
        import('../client/checkout.ts'),
        import('../client/foreground.ts'),
        import('../env/transfer.ts'),
      ]);
      // .env plays the part of config:set.
      const dotenv = await new DiskFolder('.').bytes('.env');
      const checkout = await readCheckout(
        '.',
        process.env as Variables,
        dotenv ? importConfig('.env', dotenv, warn) : {},
        warn,
      );
      throw new ExitStatus(await runInForeground(checkout, parseCounts(args), warn));
    },
  },
];

import { type Remote, runOverSsh } from '../client/remote.ts';
import { ExitStatus, PaasError } from '../lib/errors.ts';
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
    summary: 'Find what a push would refuse',
    options: [['--trusted', 'the app has nginx:trust'], JSON_OPTION],
    async run({ args: [folder = '.'], options }) {
      const [{ readCheckout }, { assertPushable }, { readIncludes }] = await Promise.all([
        import('../client/checkout.ts'),
        import('../client/check.ts'),
        import('../deploy/build/source/nginx-inputs.ts'),
      ]);
      const checkout = await readCheckout(folder, { PATH: '/usr/bin', HOME: '/home' }, {}, warn);
      const { procfile, variables, tree, settings, environment } = checkout;
      if (tree.names().length === 0)
        throw new PaasError(`${tree.path} has no files`, "Run this in the app's folder.");
      const includes = await readIncludes(tree, settings, environment, warn);
      const containerFiles = await assertPushable(
        folder,
        checkout,
        { includes, trusted: Boolean(options.trusted) },
        { warn, note: (text) => console.error(text) },
      );
      const found = [...containerFiles, ...['Procfile', 'ENV'].filter((name) => tree.names().includes(name))];
      if (options.json) return print(JSON.stringify({ ...procfile, variables, includes }, null, 2));
      print(
        found.length > 0 ? `No errors in ${found.join(' and ')}.` : 'No errors. There is no Procfile or ENV.',
      );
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

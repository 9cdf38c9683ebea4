import { openSync } from 'node:fs';
import { userInfo } from 'node:os';
import manifest from '../../package.json' with { type: 'json' };
import { ExitStatus, PaasError } from '../errors.ts';
import { findHost, type Host, loadHost, paasCommand } from '../state/host.ts';
import { SERVER_ROOT } from '../state/paths.ts';
import { ACCOUNT } from '../supervisor/systemd/names.ts';
import { isRoot } from '../system/accounts.ts';
import { exitStatus, start } from '../system/exec.ts';
import { didYouMean } from '../text/suggest.ts';
import { print, verbOf } from './command.ts';
import { dispatch } from './dispatch.ts';
import { describe, parseWords } from './parse.ts';
import { SERVER_COMMANDS } from './server.ts';
import { COMMANDS, findCommand, overview } from './table.ts';

/** `paas` typed in a shell, or started by systemd. */
export async function runLocally(root: string | undefined, words: string[]): Promise<void> {
  const [verb = 'help', ...rest] = words;
  const all = [...SERVER_COMMANDS, ...COMMANDS];
  if (verb === '--version' || verb === '-V') return print(manifest.version);
  if (['help', '--help', '-h'].includes(verb)) {
    const asked = all.find((command) => verbOf(command) === rest[0]);
    return print(asked ? describe(asked).helpInformation().trimEnd() : overview(all));
  }
  const own = SERVER_COMMANDS.find((command) => verbOf(command) === verb);
  if (own) return own.run({ root, ...parseWords(own, rest) });

  if (!findCommand(verb) && !findHost(root ?? SERVER_ROOT)) {
    throw new PaasError(
      `unknown command ${JSON.stringify(verb)}`,
      `${didYouMean(verb, all.map(verbOf))}paas help lists the commands.`,
    );
  }
  return runOnThisServer(loadHost(root ?? SERVER_ROOT), words);
}

async function runOnThisServer(host: Host, words: string[]): Promise<void> {
  if (host.supervisor === 'embedded' || userInfo().username === ACCOUNT)
    return dispatch({ host, key: 'local' }, words);
  if (!isRoot()) throw new PaasError('only root and the paas account can do that here', 'Use sudo, or ssh.');
  // The paas account cannot open root's files.
  const keyFile = words[0] === 'setup:ssh' && words[1] !== '-' ? words[1] : undefined;
  const argv = ['runuser', '-u', ACCOUNT, '--', ...paasCommand(host, ...(keyFile ? ['setup:ssh'] : words))];
  const stdin = keyFile ? openSync(keyFile, 'r') : 'inherit';
  throw new ExitStatus(await exitStatus(start(argv, { cwd: '/', stdio: [stdin, 'inherit', 'inherit'] })));
}

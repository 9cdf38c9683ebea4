import { PaasError } from '../errors.ts';
import { LFS_HINT } from '../git/lfs.ts';
import { appNameFromRepoPath } from '../ssh/request.ts';
import { appExists, appNamed, listApps } from '../state/app.ts';
import { didYouMean } from '../text/suggest.ts';
import { type Session, verbOf } from './command.ts';
import { parseWords } from './parse.ts';
import { COMMANDS, findCommand } from './table.ts';

/** The only way into a command, from SSH and from the server's own command line. */
export async function dispatch(session: Session, words: string[]): Promise<void> {
  // Some git clients send `git upload-pack`.
  const [verb = 'help', ...rest] = words[0] === 'git' ? [`git-${words[1]}`, ...words.slice(2)] : words;
  const command = findCommand(verb === '--help' || verb === '-h' ? 'help' : verb);
  if (verb.startsWith('git-lfs-')) throw new PaasError('paas has no Git LFS storage', LFS_HINT);
  if (!command) {
    const hint = `${didYouMean(verb, COMMANDS.map(verbOf))}help lists the commands.`;
    throw new PaasError(`unknown command ${JSON.stringify(verb)}`, hint);
  }
  const call = { ...session, verb, ...parseWords(command, rest) };
  if (command.on === 'nothing' || command.on === 'server') return command.run(call);
  if (command.on === 'apps' && call.args.length === 0)
    return command.run({ ...call, apps: listApps(session.host) });

  const [name = '', ...args] = call.args;
  const app = appNamed(session.host, verb.startsWith('git-') ? appNameFromRepoPath(name) : name);
  if (!(command.on === 'app' && command.mayBeNew) && !appExists(app)) {
    const names = listApps(session.host).map((other) => other.name);
    throw new PaasError(
      `there is no app named ${app.name}`,
      `${didYouMean(app.name, names)}A git push creates one.`,
    );
  }
  return command.run({ ...call, app, apps: [app], args });
}

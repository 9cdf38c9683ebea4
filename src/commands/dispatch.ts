import { LFS_HINT } from '../host/git/lfs.ts';
import { Denied } from '../host/ssh/access.ts';
import { appNameFromRepoPath } from '../host/ssh/request.ts';
import { ExitStatus, PaasError } from '../lib/errors.ts';
import { didYouMean } from '../lib/text/suggest.ts';
import { type App, appExists, appNamed, listApps } from '../state/app.ts';
import { audit } from '../state/audit.ts';
import { assertInUse } from '../state/host.ts';
import { parentOf } from '../state/names.ts';
import { type Call, type Command, type Session, verbOf } from './kit/command.ts';
import { parseWords } from './kit/parse.ts';
import { findPlugin } from './plugins.ts';
import { commandsFor, findCommand } from './table.ts';

/** The only way into a command, from SSH and from the server's own command line. */
export async function dispatch(session: Session, words: string[]): Promise<void> {
  const [verb = 'help', ...rest] = withUsualVerb(words);
  assertInUse(session.host);
  const command = lookUp(session, verb);
  const parsed = command.raw ? { args: rest, options: {} } : parseWords(command, rest);
  const named =
    command.on === 'app' || command.on === 'apps'
      ? (command.appIn?.(rest) ?? parsed.args.shift())
      : undefined;
  const app =
    named === undefined
      ? undefined
      : appNamed(session.host, verb.startsWith('git-') ? appNameFromRepoPath(named) : named);
  const entry = { key: session.access.key, command: verb, app: app?.name ?? null, detail: '' };
  const call: Call = {
    ...session,
    verb,
    ...parsed,
    setAuditDetail: (detail) => void (entry.detail = detail),
  };

  if (command.audit) entry.detail = command.audit(call);
  let finish = command.audit === false ? undefined : audit(session.host, entry);
  try {
    authorize(call, command, app);
    await run(call, command, app);
    finish?.('ok');
  } catch (error) {
    if (error instanceof Denied) finish ??= audit(session.host, entry);
    finish?.(
      error instanceof Denied
        ? 'denied'
        : error instanceof ExitStatus && error.status === 0
          ? 'ok'
          : 'failed',
    );
    throw error;
  }
}

/** Some git clients send `git upload-pack`. For SFTP, sshd names whichever server its config has. */
function withUsualVerb(words: string[]): string[] {
  if (words[0] === 'git') return [`git-${words[1]}`, ...words.slice(2)];
  return /^(internal-sftp|(\/.*\/)?sftp-server)$/.test(words[0] ?? '') ? ['sftp'] : words;
}

function lookUp(session: Session, verb: string): Command {
  const command =
    findCommand(verb === '--help' || verb === '-h' ? 'help' : verb) ?? findPlugin(session.host, verb);
  if (command) return command;
  if (verb.startsWith('git-lfs-')) throw new PaasError('paas has no Git LFS storage', LFS_HINT);
  const hint = `${didYouMean(verb, commandsFor(session).map(verbOf))}help lists the commands.`;
  throw new PaasError(`unknown command ${JSON.stringify(verb)}`, hint);
}

/** A command cannot forget this: it has to say what it works on, and only gets the apps that the key may see. */
function authorize({ access, verb }: Call, command: Command, app: App | undefined): void {
  if (command.on === 'server' || command.needsAdmin) access.assertAdmin(verb);
  if (app) access.assertAllows(app.name);
}

function run(call: Call, command: Command, app: App | undefined): Promise<void> | void {
  if (command.on === 'nothing' || command.on === 'server') return command.run(call);
  const visible = (): App[] => listApps(call.host).filter(({ name }) => call.access.allows(name));
  if (!app)
    return command.on === 'apps' ? command.run({ ...call, apps: visible(), named: false }) : undefined;

  if (!appExists(app)) {
    const { mayBeNew } = command;
    if (mayBeNew && parentOf(app.name)) {
      throw new PaasError(
        `${JSON.stringify(app.name)} is not a valid app name`,
        'Two hyphens in a row are kept for previews.',
      );
    }
    const hint = `${didYouMean(app.name, mayBeNew ? [] : visible().map(({ name }) => name))}A git push creates one.`;
    if (!mayBeNew) throw new PaasError(`there is no app named ${app.name}`, hint);
  }
  return command.on === 'app'
    ? command.run({ ...call, app })
    : command.run({ ...call, apps: [app], named: true });
}

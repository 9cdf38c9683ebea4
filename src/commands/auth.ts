import { createHash, randomBytes } from 'node:crypto';
import { PaasError } from '../lib/errors.ts';
import { Reporter } from '../lib/text/reporter.ts';
import { AUTH_USER } from '../nginx/routing.ts';
import { readAppState } from '../state/app.ts';
import { isReservedKey, type Variables } from '../state/names.ts';
import {
  type AppCall,
  change,
  type Command,
  JSON_OPTION,
  print,
  printListing,
  readStdin,
  withArguments,
} from './kit/command.ts';

/** nginx checks this on every request, in a worker that all apps share, so the hash has to be a fast one. */
function hashPassword(password: string): string {
  const salt = randomBytes(12);
  return `{SSHA}${Buffer.concat([createHash('sha1').update(password).update(salt).digest(), salt]).toString('base64')}`;
}

async function editUsers(call: AppCall, edit: (users: Variables) => Variables): Promise<void> {
  const [{ changeState }, { shareUsers }] = await Promise.all([
    import('../deploy/flows/restart-stop-scale.ts'),
    import('../deploy/flows/previews.ts'),
  ]);
  const before = await change(call, async (held) => {
    const { users } = readAppState(call.app);
    await changeState(held, (state) => ({ ...state, users: edit(state.users) }));
    return users;
  });
  // Without the app's lock, since a preview may be in the middle of a build.
  await shareUsers({ ...call, report: new Reporter() }, before);
}

export const authCommands: Command[] = [
  {
    usage: 'auth <app>',
    summary: 'List the users of basic auth',
    options: [JSON_OPTION],
    on: 'app',
    audit: false,
    run(call) {
      const users = Object.keys(readAppState(call.app).users);
      printListing(call, users, () => users.join('\n') || `${call.app.name} is open to everyone.`);
    },
  },
  {
    usage: 'auth:set <app> <user>',
    summary: 'Ask visitors for a password, and print a new one',
    options: [['--stdin', 'read the password from stdin instead']],
    on: 'app',
    audit: ({ args: [user = ''] }) => (AUTH_USER.test(user) ? user : ''),
    async run(call) {
      const [user = ''] = call.args;
      if (!AUTH_USER.test(user) || isReservedKey(user))
        throw new PaasError('a user name has letters, digits and . _ @ + - only');
      const password = call.options.stdin
        ? (await readStdin('the password')).toString().replace(/\r?\n$/, '')
        : randomBytes(15).toString('base64url');
      if (!password) throw new PaasError('the password is empty');
      await editUsers(call, (users) => ({ ...users, [user]: hashPassword(password) }));
      print(
        `${call.app.name} asks for a password. ${call.options.stdin ? `${user}'s is set.` : `${user}'s is:\n${password}`}`,
      );
    },
  },
  {
    usage: 'auth:unset <app> [user]',
    summary: 'Remove one user, or all of them',
    on: 'app',
    audit: withArguments,
    async run(call) {
      const [user] = call.args;
      await editUsers(call, (users) => {
        if (user && !Object.hasOwn(users, user)) throw new PaasError(`${call.app.name} has no user ${user}`);
        return Object.fromEntries(Object.entries(users).filter(([name]) => user && name !== user));
      });
      const isOpen = Object.keys(readAppState(call.app).users).length === 0;
      print(isOpen ? `${call.app.name} is open to everyone.` : `Removed ${user}.`);
    },
  },
];

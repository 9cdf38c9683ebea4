import {
  type Call,
  change,
  type Command,
  JSON_OPTION,
  print,
  printListing,
  readStdin,
} from '../../commands/kit/command.ts';
import { PaasError } from '../../lib/errors.ts';
import { table } from '../../lib/text/format.ts';
import { isImageReference, registryNamed } from '../../lib/text/image-reference.ts';
import { readLogins, writeLogins } from '../../state/registry-logins.ts';

function registryIn({ args: [text = ''] }: Call): string {
  const registry = registryNamed(text);
  if (!registry)
    throw new PaasError(
      'that is not the host of a registry',
      'Name it without a path, such as ghcr.io or docker.io',
    );
  return registry;
}

const auditedHost = ({ args: [text = ''] }: Call): string => registryNamed(text) ?? '';

export const containerCommands: Command[] = [
  {
    usage: 'deploy:image <app> <image>',
    summary: 'Release an image from a registry; - reads docker save from stdin',
    on: 'app',
    mayBeNew: true,
    audit: ({ args: [reference = ''] }) =>
      reference === '-' || isImageReference(reference) ? reference : '',
    async run(call) {
      const [reference = ''] = call.args;
      if (reference === '-' && process.stdin.isTTY)
        throw new PaasError(
          'the image is read from stdin',
          'Start the command with docker save IMAGE |, and use ssh without -t.',
        );
      if (reference !== '-' && !isImageReference(reference))
        throw new PaasError(
          'that is not the name of an image',
          'Write it in lower case and without https://, such as ghcr.io/owner/app:1.2',
        );
      const { createAndDeployImage } = await import('./deploy-image.ts');
      await change(call, (held) =>
        createAndDeployImage(held, reference === '-' ? { archive: process.stdin } : { reference }),
      );
    },
  },
  {
    usage: 'registry <app>',
    summary: 'List the registries that the app logs in to',
    options: [JSON_OPTION],
    on: 'app',
    audit: false,
    run(call) {
      const logins = Object.entries(readLogins(call.app)).map(([host, { username }]) => ({ host, username }));
      printListing(call, logins, () =>
        logins.length > 0
          ? table(
              ['HOST', 'USERNAME'],
              logins.map(({ host, username }) => [host, username]),
            )
          : `${call.app.name} has no logins.`,
      );
    },
  },
  {
    usage: 'registry:login <app> <host> [username]',
    summary: 'Log in to a registry, with the password on stdin',
    options: [['-u, --username <name>', 'the user; without one, stdin is USER:PASSWORD']],
    on: 'app',
    mayBeNew: true,
    audit: auditedHost,
    async run(call) {
      const registry = registryIn(call);
      const input = (await readStdin('the password')).toString().replace(/\r?\n$/, '');
      const named = (call.options.username as string | undefined) ?? call.args[1];
      const [username, password] = named ? [named, input] : input.split(/:(.*)/s);
      if (!input) throw new PaasError('the password is empty');
      if (!username || !password || /[\s:]/.test(username))
        throw new PaasError('a login needs a user name', 'Add --username NAME, or send USER:PASSWORD.');
      const { logIn } = await import('./registry-login.ts');
      await change(call, (held) => logIn(held, registry, { username, password }));
      print(`${call.app.name} logs in to ${registry} as ${username}.`);
    },
  },
  {
    usage: 'registry:logout <app> <host>',
    summary: "Forget a registry's login",
    on: 'app',
    audit: auditedHost,
    async run(call) {
      const registry = registryIn(call);
      await change(call, async ({ app }) => {
        const logins = new Map(Object.entries(readLogins(app)));
        if (!logins.delete(registry)) throw new PaasError(`${app.name} has no login for ${registry}`);
        writeLogins(app, Object.fromEntries(logins));
      });
      print(`${call.app.name} has forgotten its login for ${registry}.`);
    },
  },
];

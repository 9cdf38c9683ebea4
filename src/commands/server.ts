import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import {
  acmeDirectory,
  bytes,
  hostName,
  integer,
  matching,
  type Parser,
  text,
  webUrl,
} from '../env/values.ts';
import { Expected, PaasError } from '../lib/errors.ts';
import { isRoot } from '../lib/system/accounts.ts';
import { removeForGood, writeAtomic } from '../lib/system/files.ts';
import { Reporter } from '../lib/text/reporter.ts';
import type { HostOptions } from '../server/setup/options.ts';
import { appExists, appNamed } from '../state/app.ts';
import { loadHost } from '../state/host.ts';
import { SERVER_ROOT } from '../state/paths.ts';
import { extraListeners, extraSetup } from '../wiring.ts';
import { type LocalCommand, type Options, parseArgument, print } from './kit/command.ts';

function option<T>(options: Options, name: string, parse: Parser<T>): T | undefined {
  const value = options[name];
  const flag = `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
  return typeof value === 'string' ? parseArgument(flag, parse, value) : undefined;
}

const port = integer(1, 65535);
const urlOrOff: Parser<string> = (url) => (url === 'off' ? url : webUrl(url));

const domain: Parser<string> = (text) => {
  if (text.includes('*')) throw new Expected('a name such as apps.example.com');
  return hostName(text);
};

const portRange: Parser<[number, number]> = (text) => {
  const [first = 0, last = 0] = text.split('-').map(integer(1024, 65535));
  if (last <= first) throw new Expected('a range such as 20000-29999');
  return [first, last];
};

const SMALLEST_CAP = 64 * 1024 ** 2;

const cap: Parser<HostOptions['appsMemory']> = (text) => {
  if (text === 'auto' || text === 'off') return text;
  if (!/^[\d.]+[a-z]+$/i.test(text) || bytes(text) < SMALLEST_CAP)
    throw new Expected('auto, off, or a size with its unit, such as 1500m, and at least 64m');
  return bytes(text);
};

const HOST_OPTIONS: [string, string][] = [
  ['--domain <name>', 'apps are served at APP.<name>'],
  ['--key <file...>', 'a public key that may deploy and manage everything'],
  ['--acme-email <address>', "get certificates by ACME, accepting the CA's terms; `off` stops that"],
  ['--acme-directory <url>', "a CA other than Let's Encrypt"],
  ['--acme-root <file>', "the certificate that this CA's own HTTPS is trusted by"],
  ['--acme-dns-hook <file>', 'a program that sets TXT records, for wildcard certificates; `off` stops that'],
  ['--cloudflare-ips <url>', "another source of Cloudflare's address list"],
  ['--notify-url <url>', 'where the alerts of the server and of every app are posted; `off` stops that'],
  ['--backup-repository <url>', 'a restic repository that stored backups are copied to; `off` stops that'],
  ['--backup-password-file <file>', "the repository's password"],
  ['--backup-env-file <file>', 'the variables that its storage needs, such as AWS_ACCESS_KEY_ID'],
  ['--toolchains', 'fetch the language versions and packages that apps ask for, from conda-forge'],
  ['--no-toolchains', "build with the server's own again"],
  ['--conda-channel <url>', 'a mirror of conda-forge; `off` stops that'],
  ['--micromamba-url <url>', "a copy of the folder of micromamba's release; `off` stops that"],
];

function hostOptions(options: Options): HostOptions {
  return {
    domain: option(options, 'domain', domain),
    keyFiles: (options.key as string[] | undefined) ?? [],
    acmeEmail: option(options, 'acmeEmail', matching(/^(off|[^\s@]+@[^\s@]+)$/, 'an e-mail address, or off')),
    acmeDirectory: option(options, 'acmeDirectory', acmeDirectory),
    acmeRootFile: option(options, 'acmeRoot', resolve),
    acmeDnsHook: option(options, 'acmeDnsHook', (file) => (file === 'off' ? file : resolve(file))),
    cloudflareIps: option(options, 'cloudflareIps', matching(/^https?:\/\/\S+$/, 'a URL')),
    notifyUrl: option(options, 'notifyUrl', urlOrOff),
    backupRepository: option(options, 'backupRepository', text),
    backupPasswordFile: option(options, 'backupPasswordFile', resolve),
    backupEnvFile: option(options, 'backupEnvFile', resolve),
    toolchains: options.toolchains as boolean | undefined,
    condaChannel: option(options, 'condaChannel', urlOrOff),
    micromambaUrl: option(options, 'micromambaUrl', urlOrOff),
  };
}

/** Commands for the machine's own shell. SSH cannot reach this table. */
export const SERVER_COMMANDS: LocalCommand[] = [
  {
    usage: 'setup [root@host]',
    summary: 'Set up or upgrade that Debian or Ubuntu server, or else this one (as root)',
    options: [
      ...HOST_OPTIONS,
      ['--firewall', "close the apps' ports to the network and to each other, as on a new server"],
      ['--no-firewall', 'leave them open'],
      ['--containers', 'install podman, and let apps run containers'],
      ['--apps-memory <size>', 'what all apps together may use, such as 1500m; `auto` by default, or `off`'],
    ],
    async run({ args: [destination], options }) {
      const { firewall, containers } = options as Pick<HostOptions, 'firewall' | 'containers'>;
      const appsMemory = option(options, 'appsMemory', cap);
      const chosen = { ...hostOptions(options), firewall, containers, appsMemory };
      if (destination) return (await import('../client/admin/setup.ts')).setUpFromHere(destination, chosen);
      const { setUp, tellRemote } = await import('../server/setup/setup.ts');
      const { isReady, name, sshPort } = await setUp(chosen, await extraSetup());
      tellRemote(new Reporter(), isReady, name, sshPort);
    },
  },
  {
    usage: 'uninstall',
    summary: 'Undo setup, keeping the apps and their data (as root)',
    options: [['--purge', 'delete the apps and their data too']],
    run: async ({ options }) =>
      (await import('../server/setup/uninstall.ts')).uninstall(Boolean(options.purge)),
  },
  {
    usage: 'serve',
    summary: 'Run a server in the foreground, on loopback and without root',
    options: [
      ['--root <folder>', 'where everything is kept (~/.local/share/paas)'],
      ...HOST_OPTIONS,
      ['--ssh-port <port>', '(2222)'],
      ['--http-port <port>', '(8080)'],
      ['--https-port <port>', '(8443)'],
      ['--app-ports <first-last>', 'the ports that apps get (20000-29999)'],
    ],
    async run({ root, options }) {
      const { serve } = await import('../server/serve/serve.ts');
      const chosen = {
        root: option(options, 'root', resolve) ?? root ?? join(homedir(), '.local/share/paas'),
        ...hostOptions(options),
        sshPort: option(options, 'sshPort', port) ?? 2222,
        httpPort: option(options, 'httpPort', port) ?? 8080,
        httpsPort: option(options, 'httpsPort', port) ?? 8443,
        appPorts: option(options, 'appPorts', portRange),
      };
      await serve(chosen, await extraSetup(), extraListeners);
    },
  },
  {
    usage: 'nginx:trust <app>',
    summary: "Lift the limits on an app's nginx directives, which amounts to giving it root (as root)",
    options: [['--revoke', 'bring the limits back']],
    async run({ root = SERVER_ROOT, args: [name = ''], options }) {
      const app = appNamed(loadHost(root), name);
      if (app.host.supervisor === 'systemd' && !isRoot()) throw new PaasError('only root can do that');
      if (!appExists(app)) throw new PaasError(`there is no app named ${name}`);
      if (options.revoke) removeForGood(app.paths.trust);
      else writeAtomic(app.paths.trust, '', { mode: 0o644 });
      print(`${name} is ${options.revoke ? 'no longer ' : ''}trusted, from the next change to its routing.`);
    },
  },
];

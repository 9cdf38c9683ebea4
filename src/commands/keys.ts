import { readFileSync } from 'node:fs';
import { integer } from '../env/values.ts';
import { addAdminKeys, addKey, readKeys, removeKey } from '../host/ssh/keys.ts';
import { readPublicKeys } from '../host/ssh/public-key.ts';
import { PaasError } from '../lib/errors.ts';
import { formatTime, table } from '../lib/text/format.ts';
import { stateIfRenamed, wasNamed } from '../state/app.ts';
import { type AuditEntry, readAudit } from '../state/audit.ts';
import { typed } from '../state/host.ts';
import {
  type Command,
  JSON_OPTION,
  parseArgument,
  print,
  printListing,
  readStdin,
  withArguments,
} from './kit/command.ts';

export const keyCommands: Command[] = [
  {
    usage: 'keys',
    summary: 'List the SSH keys',
    options: [JSON_OPTION],
    on: 'server',
    audit: false,
    run(call) {
      const keys = readKeys(call.host).map(({ name, fingerprint, apps }) => ({
        name,
        fingerprint,
        admin: !apps,
        apps,
      }));
      const rows = keys.map(({ name, fingerprint, apps }) => [name, apps?.join(',') ?? 'admin', fingerprint]);
      printListing(call, keys, () => table(['KEY', 'ACCESS', 'FINGERPRINT'], rows));
    },
  },
  {
    usage: 'keys:add <name>',
    summary: 'Add the public key on stdin',
    options: [['--app <app...>', 'limit it to this app and its previews']],
    on: 'server',
    audit: ({ args, options }) => [...args, ...((options.app as string[] | undefined) ?? [])].join(' '),
    async run({ host, args: [name = ''], options }) {
      const [key, another] = await readPublicKeys('stdin', await readStdin('the key'));
      if (!key || another)
        throw new PaasError(
          'stdin holds more than one key',
          'Add them one at a time, each under its own name.',
        );
      const apps = (options.app as string[] | undefined) ?? null;
      await addKey(host, { name, publicKey: key.publicKey, fingerprint: key.fingerprint, apps });
      print(`Key ${name} (${key.fingerprint}) can use ${apps?.join(', ') ?? 'everything'}.`);
    },
  },
  {
    usage: 'keys:remove <name>',
    summary: 'Remove a key',
    on: 'server',
    audit: withArguments,
    async run({ host, args: [name = ''] }) {
      await removeKey(host, name);
      print(`Removed the key ${name}.`);
    },
  },
  {
    usage: 'setup:ssh [file]',
    summary: 'Add admin keys from stdin, named after their comments',
    on: 'server',
    async run({ host, line, args: [file = '-'] }) {
      if (file !== '-' && line !== undefined) {
        throw new PaasError(
          'over SSH, the key is read from stdin',
          `Run: ${typed(host, `setup:ssh < ${file}`)}`,
        );
      }
      const bytes = file === '-' ? await readStdin('the key') : readFileSync(file);
      const keys = await addAdminKeys(host, await readPublicKeys(file === '-' ? 'stdin' : file, bytes));
      for (const { name, fingerprint } of keys) print(`Key ${name} (${fingerprint}) can log in.`);
    },
  },
  {
    usage: 'audit [app]',
    summary: 'Show who did what',
    options: [['-n, --lines <count>', 'how many entries (100)'], JSON_OPTION],
    on: 'apps',
    audit: false,
    run(call) {
      const count = parseArgument('-n', integer(1, 100_000), String(call.options.lines ?? 100));
      const isShown = (app: string | null): boolean =>
        call.named
          ? app === call.apps[0]?.name
          : app === null
            ? call.access.isAdmin
            : call.access.allows(app);
      const renamed = call.named || !call.access.isAdmin ? call.apps.flatMap(stateIfRenamed) : [];
      const wasShown = ({ app, time }: AuditEntry): boolean =>
        renamed.some((state) => wasNamed(state, app ?? '', time));
      const entries = readAudit(call.host)
        .filter((entry) => isShown(entry.app) || wasShown(entry))
        .slice(-count);
      const rows = entries.map((one) => [
        formatTime(one.time),
        one.key,
        one.app ?? '-',
        one.outcome,
        `${one.command} ${one.detail}`,
      ]);
      printListing(call, entries, () => table(['WHEN', 'KEY', 'APP', 'OUTCOME', 'COMMAND'], rows));
    },
  },
];

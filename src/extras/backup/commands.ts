import {
  type AppCall,
  assertConfirmed,
  change,
  type Command,
  CONFIRM_OPTION,
  JSON_OPTION,
  type LocalCommand,
  print,
  printListing,
  readStdin,
  warn,
} from '../../commands/kit/command.ts';
import type { Change } from '../../deploy/change/change.ts';
import { PaasError } from '../../lib/errors.ts';
import { outputIsFile, syncOutput } from '../../lib/system/output.ts';
import { sleep } from '../../lib/system/wait.ts';
import { formatBytes, formatTime, table } from '../../lib/text/format.ts';
import { progressMeter } from '../../lib/text/progress.ts';
import { appNamed } from '../../state/app.ts';
import { loadHost } from '../../state/host.ts';
import { SERVER_ROOT } from '../../state/paths.ts';

const PROGRESS_OPTION: [string, string] = ['--progress', 'show a live count, as on a terminal'];
const KEEP_FREE_BYTES = 8 * 1024 * 1024;
const ECHO_MS = 300;

async function backUp({ app, options, line }: AppCall): Promise<void> {
  if (process.stdout.isTTY)
    throw new PaasError(
      'the archive is written to stdout',
      'End the command with > FILE, and use ssh without -t.',
    );
  const [{ withBackup }, { END_BLOCKS, writeArchive, writeTo }] = await Promise.all([
    import('./contents.ts'),
    import('./archive/write.ts'),
  ]);
  const meter = progressMeter('Wrote', Boolean(options.progress));
  await withBackup(app, { warn, keepFree: KEEP_FREE_BYTES }, ({ manifest, parts, confirm }) =>
    writeArchive(process.stdout, manifest, parts, meter.add, confirm),
  ).finally(meter.finish);
  if (outputIsFile()) return syncOutput();
  if (line === undefined) return;
  // An ssh that cannot write its output exits with our status, and all we learn is that the pipe closes a moment later.
  await sleep(ECHO_MS);
  await writeTo(process.stdout, END_BLOCKS);
}

async function restore(call: AppCall, held: Change): Promise<void> {
  const { app, options } = call;
  const [{ isOccupied }, { restoreArchive, restoreReplaced }, { openBackup }, { REPLACED_ID }] =
    await Promise.all([
      import('../../deploy/flows/create-destroy.ts'),
      import('./restore/restore.ts'),
      import('./catalogue.ts'),
      import('./restore/replaced.ts'),
    ]);
  if (isOccupied(app)) assertConfirmed(call, `this would replace ${app.name} and its data`);
  if (options.from === REPLACED_ID) return restoreReplaced(held);
  const [, source = app.name, id] =
    typeof options.from === 'string' ? (/^(?:(.*)\/)?(.*)$/s.exec(options.from) ?? []) : [];
  call.access.assertAllows(source);
  const input =
    id === undefined ? process.stdin : await openBackup(appNamed(app.host, source), id, call.access);
  const meter = progressMeter('Read', Boolean(options.progress));
  await restoreArchive(held, input.on('close', meter.finish), meter.add);
}

export const backupCommands: Command[] = [
  {
    usage: 'backup <app>',
    summary: 'Write repo, config, data and add-ons to stdout as one archive',
    options: [PROGRESS_OPTION],
    on: 'app',
    run: backUp,
  },
  {
    usage: 'backups [app]',
    summary: 'List the stored backups, on the server and off it',
    options: [JSON_OPTION],
    on: 'apps',
    // A new server has backups of apps that it lacks.
    mayBeNew: true,
    audit: false,
    async run(call) {
      const { listBackups } = await import('./catalogue.ts');
      const wanted = (name: string): boolean =>
        call.named ? name === call.apps[0]?.name : call.access.allows(name);
      const { rows, failure } = await listBackups(call.host, wanted);
      const cells = rows.map(({ app, id, createdAt, bytes, local, offsite }) => [
        app,
        id,
        formatTime(createdAt),
        bytes === null ? '-' : formatBytes(bytes),
        [local && 'server', offsite && 'repository'].filter(Boolean).join(', '),
      ]);
      printListing(call, rows, () =>
        rows.length > 0
          ? table(['APP', 'ID', 'TAKEN', 'SIZE', 'WHERE'], cells)
          : 'No backups. Set PAAS_BACKUP_SCHEDULE, or take one with backups:create.',
      );
      if (failure)
        throw new PaasError(`the copies off the server are not listed: ${failure.message}`, failure.hint);
    },
  },
  {
    usage: 'backups:create <app>',
    summary: 'Store a backup now, as PAAS_BACKUP_SCHEDULE does',
    on: 'app',
    async run({ app }) {
      const { storeBackup } = await import('./take.ts');
      print(`Stored backup ${await storeBackup(app, warn)}`);
    },
  },
  {
    usage: 'restore <app>',
    summary: 'Bring up an app from a backup on stdin, or a stored one',
    options: [
      ['--from <id>', 'a stored backup: its id, latest, APP/ID for one of another app, or replaced'],
      CONFIRM_OPTION,
      PROGRESS_OPTION,
    ],
    on: 'app',
    mayBeNew: true,
    audit: ({ options: { from } }) => (from ? `--from ${String(from)}` : ''),
    async run(call) {
      if (process.stdin.isTTY && call.options.from === undefined)
        throw new PaasError(
          'the archive is read from stdin',
          'End the command with < FILE, and use ssh without -t.',
        );
      await change(call, (held) => restore(call, held));
    },
  },
];

export const BACKUP_INTERNALS: LocalCommand[] = [
  {
    usage: 'take-backups',
    summary: '',
    async run({ root = SERVER_ROOT }) {
      await (await import('./take.ts')).takeDueBackups(loadHost(root));
      await (await import('../monitoring/alerts/deliver.ts')).deliverAlerts(loadHost(root));
    },
  },
  {
    usage: 'open-repository',
    summary: '',
    async run({ root = SERVER_ROOT }) {
      const { openRepository } = await import('./setup.ts');
      await openRepository(loadHost(root), (await readStdin('the settings')).toString());
    },
  },
];

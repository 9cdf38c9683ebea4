import { PaasError } from '../errors.ts';
import { progressMeter } from '../text/progress.ts';
import { assertConfirmed, change, type Command, CONFIRM_OPTION } from './command.ts';

const PROGRESS_OPTION: [string, string] = ['--progress', 'show a live count, as on a terminal'];

export const backupCommands: Command[] = [
  {
    usage: 'backup <app>',
    summary: 'Write repo, config, data and add-ons to stdout as one archive',
    options: [PROGRESS_OPTION],
    on: 'app',
    async run({ app, options }) {
      if (process.stdout.isTTY)
        throw new PaasError(
          'the archive is written to stdout',
          'End the command with > FILE, and use ssh without -t.',
        );
      const { backUp } = await import('../deploy/backup.ts');
      const meter = progressMeter('Wrote', Boolean(options.progress));
      await backUp(app, process.stdout, meter.add).finally(meter.finish);
    },
  },
  {
    usage: 'restore <app>',
    summary: 'Bring up an app from a backup on stdin',
    options: [CONFIRM_OPTION, PROGRESS_OPTION],
    on: 'app',
    mayBeNew: true,
    async run(call) {
      if (process.stdin.isTTY)
        throw new PaasError(
          'the archive is read from stdin',
          'End the command with < FILE, and use ssh without -t.',
        );
      const [{ isOccupied }, { restoreApp }] = await Promise.all([
        import('../deploy/lifecycle.ts'),
        import('../deploy/restore.ts'),
      ]);
      const meter = progressMeter('Read', Boolean(call.options.progress));
      await change(call, (held) => {
        if (isOccupied(call.app)) assertConfirmed(call, `this would replace ${call.app.name} and its data`);
        return restoreApp(held, process.stdin.on('close', meter.finish), meter.add);
      });
    },
  },
];

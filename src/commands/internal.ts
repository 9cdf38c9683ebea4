import { RUN_FOLDER } from '../host/supervisor/systemd/names.ts';
import { errorText, ExitStatus } from '../lib/errors.ts';
import { appNamed } from '../state/app.ts';
import { loadHost } from '../state/host.ts';
import { hostPaths, SERVER_ROOT } from '../state/paths.ts';
import { type LocalCommand, print, readStdin } from './kit/command.ts';

/** What units, `paas serve` and other commands start. No help lists them. */
export const INTERNAL_COMMANDS: LocalCommand[] = [
  {
    usage: 'maintain',
    summary: '',
    run: async ({ root = SERVER_ROOT }) =>
      (await import('../server/chores/every-minute.ts')).maintain(loadHost(root)),
  },
  {
    usage: 'wake',
    summary: '',
    run: async ({ root = SERVER_ROOT }) =>
      (await import('../extras/sleep/waker.ts')).wakeUntilIdle(loadHost(root)),
  },
  {
    usage: 'receive-calls',
    summary: '',
    run: async ({ root = SERVER_ROOT }) =>
      (await import('../extras/forge/receiver.ts')).receiveUntilIdle(hostPaths(root, RUN_FOLDER)),
  },
  {
    usage: 'sort-calls',
    summary: '',
    run: async ({ root = SERVER_ROOT }) =>
      (await import('../extras/forge/answer-calls.ts')).startWorkers(loadHost(root)),
  },
  {
    usage: 'answer-calls <app>',
    summary: '',
    run: async ({ root = SERVER_ROOT, args: [name = ''] }) =>
      (await import('../extras/forge/answer-calls.ts')).answerCalls(appNamed(loadHost(root), name)),
  },
  {
    usage: 'try-server',
    summary: '',
    run: async ({ root = SERVER_ROOT }) =>
      print(JSON.stringify(await (await import('../server/setup/trial.ts')).tryServer(loadHost(root)))),
  },
  {
    usage: 'follow-nginx',
    summary: '',
    run: async ({ root = SERVER_ROOT }) =>
      (await import('../host/spool/ask.ts')).askForHost(loadHost(root), { do: 'rewrite-nginx' }),
  },
  {
    usage: 'take-backups',
    summary: '',
    async run({ root = SERVER_ROOT }) {
      await (await import('../extras/backup/take.ts')).takeDueBackups(loadHost(root));
      await (await import('../extras/monitoring/alerts/deliver.ts')).deliverAlerts(loadHost(root));
    },
  },
  {
    usage: 'post-alert',
    summary: '',
    async run() {
      const { postAlert } = await import('../extras/monitoring/alerts/post.ts');
      await postAlert(
        ...(JSON.parse((await readStdin('the alert')).toString()) as Parameters<typeof postAlert>),
      );
    },
  },
  {
    usage: 'save-notify-url',
    summary: '',
    async run({ root = SERVER_ROOT }) {
      const { saveNotifyUrl } = await import('../extras/monitoring/setup.ts');
      await saveNotifyUrl(loadHost(root), (await readStdin('the URL')).toString());
    },
  },
  {
    usage: 'open-repository',
    summary: '',
    async run({ root = SERVER_ROOT }) {
      const { openRepository } = await import('../extras/backup/setup.ts');
      await openRepository(loadHost(root), (await readStdin('the settings')).toString());
    },
  },
  {
    usage: 'apply',
    summary: '',
    async run({ root = SERVER_ROOT }) {
      const { applyUntilIdle } = await import('../server/root/apply.ts');
      await applyUntilIdle(
        loadHost(root),
        (await import('../server/root/systemd/controller.ts')).systemdController,
      );
    },
  },
  {
    usage: 'resume',
    summary: '',
    async run({ root = SERVER_ROOT }) {
      const host = loadHost(root);
      // Also mends an authorized_keys that was edited by hand.
      await (
        await import('../host/ssh/keys.ts')
      )
        .updateKeys(host, (keys) => keys)
        .catch((error) => console.error(errorText(error)));
      const failed = await (await import('../server/chores/after-change.ts')).resumeApps(host);
      if (failed.length > 0) throw new ExitStatus(1);
    },
  },
  {
    usage: 'filter-dump <words...>',
    summary: '',
    run: async ({ args }) => (await import('../extras/addons/dumps/filter.ts')).filterDump(args),
  },
  {
    usage: 'tidy <app>',
    summary: '',
    run: async ({ root = SERVER_ROOT, args: [name = ''] }) =>
      (await import('../server/chores/after-change.ts')).tidy(appNamed(loadHost(root), name)),
  },
];

import { readFileSync } from 'node:fs';
import { errorText, ExitStatus } from '../lib/errors.ts';
import type { HostOptions } from '../server/setup/options.ts';
import { appNamed } from '../state/app.ts';
import { loadHost } from '../state/host.ts';
import { SERVER_ROOT } from '../state/paths.ts';
import { extraChores, extraSetup } from '../wiring.ts';
import { type LocalCommand, print } from './kit/command.ts';

/** What units, `paas serve` and other commands start. No help lists them. */
export const INTERNAL_COMMANDS: LocalCommand[] = [
  {
    usage: 'maintain',
    summary: '',
    async run({ root = SERVER_ROOT }) {
      const { runChores } = await import('../server/chores/every-minute.ts');
      await runChores(loadHost(root), await extraChores());
    },
  },
  {
    usage: 'try-server',
    summary: '',
    run: async ({ root = SERVER_ROOT }) =>
      print(JSON.stringify(await (await import('../server/setup/trial.ts')).tryServer(loadHost(root)))),
  },
  {
    usage: 'setup-as-sent <options>',
    summary: '',
    async run({ args: [file = ''] }) {
      const [{ setUp }, { UNTRIED_STATUS }] = await Promise.all([
        import('../server/setup/setup.ts'),
        import('../server/setup/options.ts'),
      ]);
      // This very program has written them, on a laptop.
      const options = JSON.parse(readFileSync(file, 'utf8')) as HostOptions;
      if (!(await setUp(options, await extraSetup())).isReady) throw new ExitStatus(UNTRIED_STATUS);
    },
  },
  {
    usage: 'cap-memory',
    summary: '',
    run: async ({ root = SERVER_ROOT }) =>
      (await import('../server/setup/memory.ts')).capMemory(loadHost(root)),
  },
  {
    usage: 'follow-nginx',
    summary: '',
    run: async ({ root = SERVER_ROOT }) =>
      (await import('../host/spool/ask.ts')).askForHost(loadHost(root), { do: 'rewrite-nginx' }),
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
      // Also repairs an authorized_keys that was edited by hand.
      await (
        await import('../host/ssh/keys.ts')
      )
        .updateKeys(host, (keys) => keys)
        .catch((error) => console.error(errorText(error)));
      const failed = await (await import('../server/chores/after-boot.ts')).resumeApps(host);
      if (failed.length > 0) throw new ExitStatus(1);
    },
  },
  {
    usage: 'tidy <app>',
    summary: '',
    async run({ root = SERVER_ROOT, args: [name = ''] }) {
      const { runChoresAfterChange } = await import('../server/chores/after-change.ts');
      if (!(await runChoresAfterChange(appNamed(loadHost(root), name), await extraChores())))
        throw new ExitStatus(1);
    },
  },
];

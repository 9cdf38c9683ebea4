import { isIP } from 'node:net';
import type { LocalCommand } from '../../commands/kit/command.ts';
import { PaasError } from '../../lib/errors.ts';
import { loadHost } from '../../state/host.ts';
import { SERVER_ROOT } from '../../state/paths.ts';

export const MOVE_COMMANDS: LocalCommand[] = [
  {
    usage: 'move <root@old> <root@new>',
    summary: 'Move everything to another server, or back',
    options: [
      ['--address <ip>', 'where the old server reaches the new one, if not where you do'],
      ['--rebuild', 'go by backup and restore, although the two are alike'],
      ['--dry-run', 'only say how it would go'],
    ],
    async run({ args: [from = '', to = ''], options: { address, rebuild, dryRun } }) {
      if (typeof address === 'string' && !isIP(address))
        throw new PaasError('--address must be an IP address');
      const options = {
        address: address as string | undefined,
        rebuild: Boolean(rebuild),
        dryRun: Boolean(dryRun),
      };
      await (await import('./laptop/move.ts')).move(from, to, options);
    },
  },
  {
    usage: 'move:resume',
    summary: 'Run the apps here again, when the other server of a move is lost (as root)',
    options: [['--confirm', 'the other server is off, and what it has written since is given up']],
    run: async ({ options }) => (await import('./resume.ts')).resumeHere(Boolean(options.confirm)),
  },
];

export const MOVE_INTERNALS: LocalCommand[] = [
  {
    usage: 'move-step <name> [caller]',
    summary: '',
    run: async ({ root = SERVER_ROOT, args: [name = '', caller = ''] }) =>
      (await import('./steps.ts')).runStep(loadHost(root), name, caller),
  },
];

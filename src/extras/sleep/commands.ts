import type { LocalCommand } from '../../commands/kit/command.ts';
import { loadHost } from '../../state/host.ts';
import { SERVER_ROOT } from '../../state/paths.ts';

export const SLEEP_INTERNALS: LocalCommand[] = [
  {
    usage: 'wake',
    summary: '',
    run: async ({ root = SERVER_ROOT }) => (await import('./waker.ts')).wakeUntilIdle(loadHost(root)),
  },
];

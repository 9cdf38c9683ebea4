import { resolve } from 'node:path';
import type { LocalCommand } from '../../commands/kit/command.ts';
import { loadHost } from '../../state/host.ts';
import { SERVER_ROOT } from '../../state/paths.ts';

export const PIKU_COMMANDS: LocalCommand[] = [
  {
    usage: 'import-piku <folder>',
    summary: 'Bring over the apps of a piku root, changing nothing in it (as root)',
    options: [['--app <name...>', 'only this app; OLD=NEW also renames it']],
    async run({ root = SERVER_ROOT, args: [folder = ''], options }) {
      const { importPiku } = await import('./import.ts');
      await importPiku(loadHost(root), resolve(folder), (options.app as string[] | undefined) ?? []);
    },
  },
];

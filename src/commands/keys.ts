import { readFileSync } from 'node:fs';
import { PaasError } from '../errors.ts';
import { addAdminKeys } from '../ssh/keys.ts';
import { readPublicKeys } from '../ssh/public-key.ts';
import { typed } from '../state/host.ts';
import { type Command, print, readStdin } from './command.ts';

export const keyCommands: Command[] = [
  {
    usage: 'setup:ssh [file]',
    summary: 'Add an admin key, from stdin',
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
];

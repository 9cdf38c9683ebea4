import { join } from 'node:path';
import { must, PROJECT } from './shell.js';

/** The package as users get it. */
export async function pack(folder) {
  const output = await must(['npm', 'pack', '--ignore-scripts', '--silent', '--pack-destination', folder], {
    cwd: PROJECT,
  });
  return join(folder, output.trim().split('\n').at(-1));
}

import { resolve } from 'node:path';
import { provideExtras } from '../deploy/interfaces/extras.ts';
import { Access } from '../host/ssh/access.ts';
import { originalCommand } from '../host/ssh/request.ts';
import { splitWords } from '../lib/text/shell.ts';
import { compareVersions, VERSION, VERSION_VARIABLE } from '../lib/text/version.ts';
import { loadHost } from '../state/host.ts';
import { SERVER_ROOT } from '../state/paths.ts';
import { EXTRAS } from '../wiring.ts';
import { dispatch } from './dispatch.ts';
import { warn } from './kit/command.ts';

function warnOfOtherVersion(client: string = VERSION): void {
  if (client === VERSION || !/^\d[\w.-]{0,30}$/.test(client)) return;
  const fix = compareVersions(client, VERSION) < 0 ? 'Upgrade yours.' : 'To upgrade it: paas setup root@HOST';
  warn(`your paas is ${client}, and the server has ${VERSION}. ${fix}`);
}

export async function main(argv: string[]): Promise<void> {
  provideExtras(EXTRAS);
  const explicit = argv[0] === '--root';
  const root = explicit ? resolve(argv[1] ?? '.') : process.env.PAAS_ROOT && resolve(process.env.PAAS_ROOT);
  const words = explicit ? argv.slice(2) : argv;
  if (words[0] !== 'ssh') return (await import('./local.ts')).runLocally(root || undefined, words);

  // The forced command. What the client sent reaches the table of SSH commands and nothing else.
  const line = originalCommand();
  const host = loadHost(root || SERVER_ROOT);
  warnOfOtherVersion(process.env[VERSION_VARIABLE]);
  return dispatch({ host, access: Access.of(host, words[1] ?? ''), line }, splitWords(line));
}

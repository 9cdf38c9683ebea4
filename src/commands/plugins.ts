import { join } from 'node:path';
import { ExitStatus } from '../lib/errors.ts';
import { isExecutable, runAttached } from '../lib/system/exec.ts';
import { listFolder } from '../lib/system/files.ts';
import type { Host } from '../state/host.ts';
import type { Command } from './kit/command.ts';

const PREFIX = 'paas-';

/** An executable `paas-NAME` in the plugin folder is the command NAME. It runs as the paas account. */
export function findPlugin(host: Host, verb: string): Command | undefined {
  const file = join(host.paths.plugins, PREFIX + verb);
  if (!/^[a-z][\w:-]*$/i.test(verb) || !isExecutable(file)) return undefined;
  return {
    usage: `${verb} [args...]`,
    summary: 'Plugin',
    raw: true,
    on: 'server',
    async run({ args, access }) {
      const env = {
        ...process.env,
        PAAS_ROOT: host.root,
        PAAS_KEY: access.key,
        PATH: `${host.paths.bin}:${host.path}`,
      };
      throw new ExitStatus(await runAttached([file, ...args], { env }));
    },
  };
}

export function listPlugins(host: Host): Command[] {
  const files = listFolder(host.paths.plugins).filter((name) => name.startsWith(PREFIX));
  return files.flatMap((name) => findPlugin(host, name.slice(PREFIX.length)) ?? []);
}

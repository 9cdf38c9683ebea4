import { SETTINGS } from '../env/settings-table.ts';
import { listFolder } from '../lib/system/files.ts';
import { shellJoin } from '../lib/text/shell.ts';
import { printDirectives } from '../nginx/directives.ts';
import { allTypes } from '../nginx/mime-types.ts';
import script from './php/build.sh?raw';
import { installPackages } from './php/composer.ts';
import server from './php/server.sh?raw';
import type { Runtime } from './runtime.ts';

const SERVER_FILE = '.paas/php-server';

export const php: Runtime = {
  name: 'php',
  lockFiles: ['composer.lock'],
  downloads: ['.cache/composer', '.composer/cache'],
  tools: /^php\b/,
  detect: (tree) => tree.has('composer.json') || tree.has('index.php'),
  check: () => true,

  async build(builder) {
    const { tree } = builder;
    const { appServer, processes } = builder.procfile;
    builder.requireTool('php', 'php-cli php-fpm');
    if (tree.has('composer.json')) await installPackages(builder);
    if (appServer?.kind !== 'php' && processes.some(({ kind }) => kind !== 'task')) return undefined;

    // Debian names the program after its version.
    const newest = listFolder('/usr/sbin').findLast((name) => /^php-fpm[\d.]*$/.test(name));
    const fpm = builder.requireTool(newest ?? 'php-fpm', 'php-fpm');
    await builder.script(
      'writing the PHP server',
      script,
      'write_server',
      SERVER_FILE,
      server,
      printDirectives([allTypes()]),
    );
    const documentRoot = appServer?.target ?? (tree.has('public/index.php') ? 'public' : '.');
    // The script reads the settings itself, so changing one needs no new build.
    const defaults = [SETTINGS.PAAS_MAX_BODY_SIZE.default, SETTINGS.PAAS_REQUEST_TIMEOUT.default];
    return `exec bash ${shellJoin([SERVER_FILE, fpm, documentRoot, ...defaults])}`;
  },
};

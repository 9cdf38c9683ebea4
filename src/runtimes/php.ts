import { listFolder } from '../system/files.ts';
import { shellJoin } from '../text/shell.ts';
import server from './php-server.sh?raw';
import type { Builder, Runtime } from './runtime.ts';

const SERVER_FILE = '.paas/php-server';

export const php: Runtime = {
  name: 'php',
  lockFiles: ['composer.lock'],
  tools: /^php\b/,
  detect: (tree) => tree.has('composer.json') || tree.has('index.php'),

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
      'mkdir -p .paas && printf %s "$2" >"$1"',
      SERVER_FILE,
      server,
    );
    const documentRoot = appServer?.target ?? (tree.has('public/index.php') ? 'public' : '.');
    return `exec bash ${shellJoin([SERVER_FILE, fpm, documentRoot])}`;
  },
};

async function installPackages(builder: Builder): Promise<void> {
  builder.requireTool('composer', 'composer');
  const cache = builder.cache(
    'php',
    builder.tree.fingerprint((path) => /^composer\.(json|lock)$/.test(path)),
  );
  if (cache.ready) {
    builder.report.info('Dependencies are unchanged');
    await builder.script('restoring vendor', 'cp -a "$1/files/." .', cache.folder);
  }
  // With vendor in place this installs nothing, but still runs the app's scripts and maps its classes.
  await builder.run(['composer', 'install', '--no-dev', '--no-interaction', '--optimize-autoloader'], {
    COMPOSER_ALLOW_SUPERUSER: '1',
  });
  const save =
    'mkdir "$1/files" && for part in vendor composer.lock; do [ ! -e $part ] || cp -a $part "$1/files" || exit; done';
  if (!cache.ready) await cache.fill(() => builder.script('saving vendor', save, cache.folder));
  builder.prependPath(`${builder.folder}/vendor/bin`);
}

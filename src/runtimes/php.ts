import { SETTINGS } from '../env/settings-table.ts';
import { shellJoin } from '../lib/text/shell.ts';
import { printDirectives } from '../nginx/directives.ts';
import { allTypes } from '../nginx/mime-types.ts';
import { installPackages } from './php/composer.ts';
import { denials, readHtaccessFiles } from './php/htaccess.ts';
import server from './php/server.sh?raw';
import { installedAs, providePhp, wantedPhp } from './php/version.ts';
import { type AppSource, type Builder, firstOf, type Runtime } from './runtime.ts';

const SERVER_FILE = '.paas/php-server';

/** Undefined if the Procfile runs commands of its own instead. */
export function documentRootOf({ tree, procfile: { appServer, processes } }: AppSource): string | undefined {
  if (appServer?.kind === 'php') return appServer.target;
  if (processes.some(({ kind }) => kind !== 'task')) return undefined;
  return tree.has('public/index.php') ? 'public' : '.';
}

async function writeServer(
  builder: Builder,
  documentRoot: string,
  chosen: string | undefined,
): Promise<string> {
  const name = chosen ?? installedAs('/usr/sbin', 'php-fpm').at(-1) ?? 'php-fpm';
  const fpm = builder.requireTool(name, chosen?.replace(/-fpm(.*)/, '$1-fpm') ?? 'php-fpm');
  const rules = [...(await readHtaccessFiles(builder.tree, documentRoot)).values()].flatMap(
    (file) => file.rules,
  );
  await builder.write(SERVER_FILE, server);
  await builder.write('.paas/mime.types', printDirectives([allTypes()]));
  await builder.write('.paas/denials.conf', printDirectives(denials(rules)));
  // The script reads the settings itself, so changing one needs no new build.
  const defaults = [SETTINGS.PAAS_MAX_BODY_SIZE.default, SETTINGS.PAAS_REQUEST_TIMEOUT.default];
  return `exec bash ${shellJoin([SERVER_FILE, fpm, documentRoot, ...defaults])}`;
}

export const php: Runtime = {
  name: 'php',
  lockFiles: ['composer.lock'],
  downloads: ['.cache/composer', '.composer/cache'],
  tools: /^php\b/,
  detect: firstOf(['composer.json', 'index.php']),
  detectLate: ({ tree }) => firstOf(['public/index.php'])(tree),

  async plan(source) {
    const { tree } = source;
    const [version, documentRoot] = [await wantedPhp(tree), documentRootOf(source)];
    return {
      version,
      install: tree.has('composer.json') ? 'composer install --no-dev' : undefined,
      steps: [],
      web: documentRoot
        ? {
            shown: 'php-fpm',
            why: `the document root is ${documentRoot === '.' ? 'the top folder' : documentRoot}`,
          }
        : undefined,
      async build(builder) {
        const inUse = await providePhp(builder, version, Boolean(documentRoot));
        if (tree.has('composer.json')) await installPackages(builder, inUse?.program);
        await builder.buildStep(async () => {});
        return documentRoot && writeServer(builder, documentRoot, inUse?.fpm);
      },
    };
  },
};

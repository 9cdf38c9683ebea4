import type { Tree } from '../../../host/git/tree.ts';
import type { Reporter } from '../../../lib/text/reporter.ts';
import { buildsAssets, type Detected } from '../../../runtimes/index.ts';
import { type AppSource, leavesWebToRuntime, type Served } from '../../../runtimes/runtime.ts';
import type { Build } from '../../../state/releases.ts';

/** Servers that read a body only by its Content-Length, or that wait for a slow client with all they have. */
const NEEDS_WHOLE_BODY =
  /\b(gunicorn|uwsgi|unicorn|manage\.py runserver|php-fpm[\d.]*|php -S|artisan serve)\b/;

const mapsTheTop = ({ settings }: AppSource): boolean =>
  Boolean(settings.NGINX_STATIC_PATHS?.some(({ url }) => url === ''));

export const namesWhatToServe = (source: AppSource): boolean =>
  !leavesWebToRuntime(source.procfile) || mapsTheTop(source);

/** Node and Bun look for one by themselves. */
export const mayBuildSite = (source: AppSource & { runtimes: Detected[] }): boolean =>
  Boolean(source.buildCommand) && !namesWhatToServe(source) && !source.runtimes.some(buildsAssets);

/** `offers` are what the runtimes' builds returned, in order. A process goes before a site, and a guess comes last. */
export async function whatToServe(
  source: AppSource,
  offers: Served[],
  report: Reporter,
  guess: () => Promise<string>,
): Promise<Pick<Build, 'processes' | 'staticPaths'>> {
  const { tree, procfile, settings } = source;
  const { processes, staticPaths, appServer } = procfile;
  const command = offers.findLast((offer) => typeof offer === 'string');
  const withWeb = (web: string): Build['processes'] => [
    { name: 'web', kind: 'web', command: web },
    ...processes,
  ];
  if (command && (appServer || leavesWebToRuntime(procfile)))
    return { processes: withWeb(command), staticPaths };
  if (namesWhatToServe(source)) return { processes, staticPaths };

  const site = offers.findLast((offer) => typeof offer !== 'string')?.site;
  if (site === undefined && !tree.has('index.html'))
    return { processes: withWeb(await guess()), staticPaths };
  report.info(
    site ? `Serving ${site}/, which the build made.` : 'Serving the top folder, since it has index.html.',
  );
  if (site && !settings.NGINX_CATCH_ALL)
    report.info('For a single-page app with routes of its own, set NGINX_CATCH_ALL=index.html');
  return { processes, staticPaths: [{ url: '', folder: site ?? '' }] };
}

/** Looks at the web command, and at the scripts of the repo that it names. */
export async function needsWholeBody({ procfile, tree }: AppSource, command: string): Promise<boolean> {
  return (
    Boolean(procfile.appServer) ||
    (await commandTexts(tree, command)).some((text) => NEEDS_WHOLE_BODY.test(text))
  );
}

async function commandTexts(tree: Tree, command: string): Promise<string[]> {
  const words = command.split(/[\s;&|'"]+/).map((word) => word.replace(/^\.\//, ''));
  const named = words.filter((word) => word && tree.has(word) && !/\.[cm]?[jt]s$/.test(word));
  if (words.includes('make')) named.push('Makefile');
  return named.length === 0
    ? [command]
    : [command, ...(await tree.texts((path) => named.includes(path))).values()];
}

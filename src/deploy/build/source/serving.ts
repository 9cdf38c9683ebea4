import type { Tree } from '../../../host/git/tree.ts';
import { PaasError } from '../../../lib/errors.ts';
import type { Reporter } from '../../../lib/text/reporter.ts';
import { chooseRuntimes } from '../../../runtimes/index.ts';
import { type AppSource, leavesWebToRuntime, type Runtime, type Served } from '../../../runtimes/runtime.ts';
import type { Build } from '../../../state/releases.ts';

/** Servers that read a body only by its Content-Length, or that wait for a slow client with all they have. */
const NEEDS_WHOLE_BODY =
  /\b(gunicorn|uwsgi|unicorn|manage\.py runserver|php-fpm[\d.]*|php -S|artisan serve)\b/;

const mapsTheTop = ({ settings }: AppSource): boolean =>
  Boolean(settings.NGINX_STATIC_PATHS?.some(({ url }) => url === ''));

const namesWhatToServe = (source: AppSource): boolean =>
  !leavesWebToRuntime(source.procfile) || mapsTheTop(source);

export class NothingToRun extends PaasError {
  constructor() {
    super(
      'there is nothing to run: no process in a Procfile, no start script and no index.html',
      'Add a file named Procfile with a line such as: web: ./server\nFor a site, name its folder there: static: public',
    );
  }
}

/** The runtimes to build with. Refuses an app that no build could make servable. */
export async function checkedRuntimes(source: AppSource): Promise<Runtime[]> {
  const { tree, procfile, settings } = source;
  const runtimes = chooseRuntimes(tree, procfile, settings.PAAS_RUNTIME);
  let servable = namesWhatToServe(source) || tree.has('index.html');
  for (const runtime of runtimes) servable = (await runtime.check(source)) || servable;
  if (!servable) throw new NothingToRun();
  return runtimes;
}

/** `offers` are what the runtimes' builds returned, in order. A process goes before a site. */
export function whatToServe(
  source: AppSource,
  offers: Served[],
  report: Reporter,
): Pick<Build, 'processes' | 'staticPaths'> {
  const { tree, procfile, settings } = source;
  const { processes, staticPaths, appServer } = procfile;
  const command = offers.findLast((offer) => typeof offer === 'string');
  if (command && (appServer || leavesWebToRuntime(procfile)))
    return { processes: [{ name: 'web', kind: 'web', command }, ...processes], staticPaths };
  if (namesWhatToServe(source)) return { processes, staticPaths };

  const site = offers.findLast((offer) => typeof offer !== 'string')?.site;
  if (site === undefined && !tree.has('index.html')) throw new NothingToRun();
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

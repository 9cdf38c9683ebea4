import type { Tree } from '../../host/git/tree.ts';
import { PaasError } from '../../lib/errors.ts';
import { shellQuote } from '../../lib/text/shell.ts';
import type { Variables } from '../../state/names.ts';
import type { AppSource, Builder, Served, Start } from '../runtime.ts';
import { allDependencies, type PackageJson } from './package-json.ts';

/** Start scripts that are for the author's own machine. `next start` is one only for an export, which it refuses. */
const PREVIEW_SERVER =
  /^(npx )?(vite( (dev|serve|preview))?( -.*)?$|ng serve|astro (dev|preview)|(@11ty\/)?eleventy.* --serve|docusaurus (start|serve)|gatsby (develop|serve)|v(ite|ue)press (dev|preview|serve)|webpack(-dev-server| serve)|hugo serve)/;
const TOOL_CONFIG = /^\.?(vite|astro|webpack|eleventy)(\.[\w-]+)*\.[cm]?[jt]s$/;
const OUTPUT_FOLDER =
  /^(?:[^./][^/]*\/){0,2}?(?:dist\/(?:[^/]+\/)?browser|(?:dist|build)\/(?:client|spa|public)|\.output\/public|\.v(?:ite|ue)press\/dist|dist|build|out|_site|public|www)(?=\/)/;

interface BuiltServer {
  dependency?: string;
  /** A file that the build writes. The program is that file, or `program` beside it. */
  mark: RegExp;
  program?: string;
  variables?: Variables;
  note?: string;
}

const SERVERS: BuiltServer[] = [
  // Nitro, which Nuxt and several others build with.
  { mark: /^\.output\/server\/index\.mjs$/ },
  {
    dependency: '@sveltejs/adapter-node',
    mark: /^[^./][^/]*\/handler\.js$/,
    program: 'index.js',
    // Without these it takes every request for HTTPS, and refuses a form that was sent over HTTP.
    variables: { PROTOCOL_HEADER: 'x-forwarded-proto', HOST_HEADER: 'x-forwarded-host' },
  },
  { dependency: '@astrojs/node', mark: /^dist\/server\/entry\.mjs$/ },
  {
    dependency: '@angular/ssr',
    mark: /^dist\/[^/]+\/server\/server\.mjs$/,
    variables: {
      NG_TRUST_PROXY_HEADERS: ['for', 'host', 'port', 'proto', 'prefix']
        .map((name) => `x-forwarded-${name}`)
        .join(),
    },
    note: "Angular renders on the server only for the names in NG_ALLOWED_HOSTS or in angular.json's allowedHosts.",
  },
];

/** What starts the app whatever its build makes. */
export async function plainStart(
  source: AppSource,
  manifest: PackageJson,
  start: string,
): Promise<Start | undefined> {
  const script = followed(manifest, 'start');
  if (!script)
    return source.tree.has('server.js')
      ? { command: 'node server.js', why: 'there is a server.js' }
      : undefined;
  const dependsOnBuild = /^next start\b/.test(script) || (await isPreviewServer(source, script));
  return dependsOnBuild ? undefined : { command: start, why: 'package.json has a start script' };
}

/** What to serve of an app without a Procfile: its start script, or else what its build made. */
export async function chooseServed(
  builder: Builder,
  manifest: PackageJson,
  start: string,
): Promise<Served | undefined> {
  const plain = await plainStart(builder, manifest, start);
  if (plain) return plain.command;
  const script = followed(manifest, 'start');
  if (/^next start\b/.test(script))
    return (await builder.writtenFiles()).includes('out/404.html') ? { site: 'out' } : start;

  const written = await builder.writtenFiles();
  const buildsWithBundler = /\b(vite|parcel) build\b/.test(followed(manifest, 'build'));
  const server = builtServer(builder, manifest, written);
  const site = server ? undefined : builtSite(builder.tree, written, buildsWithBundler);
  const served = server ?? (site === undefined ? undefined : { site });
  if (served && script)
    builder.report.info(`The start script (${script}) is for development, so it is not run.`);
  if (served || script) return served ?? start;
  // Another runtime may serve, with this build as its assets.
  if ((builder.settings.PAAS_RUNTIME?.length ?? 0) > 1) return undefined;

  if (allDependencies(manifest)['@sveltejs/adapter-auto']) {
    throw new PaasError(
      "SvelteKit's adapter-auto builds nothing for a server of your own",
      'Run: npx sv add sveltekit-adapter=adapter:node',
    );
  }
  // The index.html at the top is then the bundler's input, beside all the other source.
  if (buildsWithBundler && !builder.settings.NGINX_STATIC_PATHS)
    throw new PaasError(
      "the build made no page in the app's folder",
      'Name what to serve in a Procfile, as in: static: dist',
    );
  return undefined;
}

/** The script's command, or that of the script which it only hands over to. */
function followed({ scripts }: PackageJson, name: string): string {
  const command = scripts[name]?.trim() ?? '';
  const [, other = ''] = /^(?:npm|pnpm|yarn|bun) (?:run )?(\S+)$/.exec(command) ?? [];
  return scripts[other] ?? command;
}

/** One that was taught $PORT is meant for the server. */
async function isPreviewServer({ tree, settings }: AppSource, script: string): Promise<boolean> {
  if (!PREVIEW_SERVER.test(script) || settings.PORT) return false;
  const configs = await tree.texts((path) => TOOL_CONFIG.test(path));
  return ![script, ...configs.values()].some((text) => /\bPORT\b/.test(text));
}

function builtServer(builder: Builder, manifest: PackageJson, written: string[]): string | undefined {
  for (const { dependency, mark, program, variables = {}, note } of SERVERS) {
    const file = written.find((path) => mark.test(path));
    if (!file || (dependency && !allDependencies(manifest)[dependency])) continue;
    const path = program ? file.replace(/[^/]+$/, program) : file;
    builder.provide(variables);
    builder.report.info(`The web process is ${path}, which the build made.`);
    if (note) builder.report.info(note);
    return `HOST=\${HOST:-$BIND_ADDRESS} exec node ${shellQuote(path)}`;
  }
  return undefined;
}

/** The folder of the site, which is the empty string for one that was built in place. */
export function builtSite(
  tree: Pick<Tree, 'has'>,
  written: string[],
  buildsWithBundler: boolean,
): string | undefined {
  const isIndex = (path: string): boolean => /(^|\/)index\.html$/.test(path);
  const rank = (path: string): number => path.split('/').length + (isIndex(path) ? 0 : 0.5);
  const outputOf = (path: string): string | undefined => OUTPUT_FOLDER.exec(path)?.[0];
  const folderOf = (path: string): string => path.replace(/\/?[^/]+$/, '');
  const pages = written
    .filter((path) => path.endsWith('.html'))
    .sort((one, other) => rank(one) - rank(other) || (one < other ? -1 : 1));

  // A top that is a site already gives way only to a whole one, not to a report or a demo page.
  if (tree.has('index.html') && !buildsWithBundler)
    return pages
      .filter((path) => path === `${outputOf(path)}/index.html` && !/^docs?\//.test(path))
      .map(folderOf)[0];
  const page = pages.find(outputOf);
  // Before 17, Angular wrote to dist/NAME.
  if (page)
    return tree.has('angular.json') && /^dist\/[^/]+\/index\.html$/.test(page)
      ? folderOf(page)
      : outputOf(page);
  const completed = written.map(outputOf).find((folder) => folder && tree.has(`${folder}/index.html`));
  return (
    completed ?? pages.filter((path) => isIndex(path) && !/(^|\/)(\.|coverage\/)/.test(path)).map(folderOf)[0]
  );
}

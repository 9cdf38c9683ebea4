import { posix } from 'node:path';
import { digest } from '../../../lib/text/digest.ts';
import { listed } from '../../../lib/text/format.ts';
import { plainLine } from '../../../lib/text/terminal.ts';
import { documentRootOf } from '../../../runtimes/php.ts';
import { readHtaccessFiles } from '../../../runtimes/php/htaccess.ts';
import { type AppSource, leavesWebToRuntime } from '../../../runtimes/runtime.ts';
import { readToml, tableAt, textOf, TOOL_FILES, toolsIn } from '../../../runtimes/versions/wanted.ts';
import { APP_JSON, isHerokus } from './app-json.ts';
import { followsHeroku, HOOKS, profileScripts } from './heroku.ts';
import type { HowToBuild } from './how-to-build.ts';

/** Something in a file of the commit that has no effect. */
export interface Omission {
  file: string;
  text: string;
}

type Chosen = AppSource & HowToBuild;

const IN_PROCFILE = 'Commands go in a Procfile, and variables in ENV.';
const PLATFORMS: [RegExp, string, string?][] = [
  [/^heroku\.yml$/, 'Heroku', `${IN_PROCFILE} PAAS_DOCKERFILE names a Dockerfile.`],
  [/^(\.buildpacks|project\.toml)$/, 'buildpacks', 'PAAS_RUNTIME names several runtimes.'],
  [/^\.slugignore$/, 'Heroku', 'The build has every file of the commit.'],
  [/^static\.json$/, "Heroku's static buildpack", 'Name the folder in a Procfile, as in static: public'],
  [
    /^Staticfile(\.auth)?$/,
    'the Staticfile buildpack',
    'A Procfile names the folder, and auth:set asks for a password.',
  ],
  [/^fly\.toml$/, 'Fly.io'],
  [/^render\.ya?ml$/, 'Render'],
  [/^nixpacks\.(toml|json)$/, 'Nixpacks', `${IN_PROCFILE} See also PAAS_BUILD_COMMAND and PAAS_PACKAGES.`],
  [/^railpack\.json$/, 'Railpack', `${IN_PROCFILE} See also PAAS_BUILD_COMMAND and PAAS_PACKAGES.`],
  [/^railway\.(toml|json)$/, 'Railway'],
  [/^(vercel|now)\.json$/, 'Vercel', 'Redirects and headers go in NGINX_INCLUDE_FILE.'],
  [
    /^(netlify\.toml|(public\/|static\/)?_(redirects|headers))$/,
    'Netlify',
    'Redirects and headers go in NGINX_INCLUDE_FILE.',
  ],
  [/^(app|cron|dispatch)\.yaml$/, 'App Engine'],
  [/^\.do\/(app|deploy\.template)\.yaml$/, 'DigitalOcean'],
  [/^\.(platform\.app|upsun\/config)\.yaml$/, 'Upsun'],
  [/^apprunner\.yaml$|^\.ebextensions\/[^/]+\.config$/, 'AWS'],
  [/^scalingo\.json$/, 'Scalingo'],
  [/^captain-definition$/, 'CapRover'],
  [/^config\/deploy\.yml$/, 'Kamal'],
  [
    /^(CHECKS|DOKKU_SCALE|nginx\.conf\.sigil)$/,
    'Dokku',
    'See PAAS_HEALTH_PATH, PAAS_SCALE and NGINX_INCLUDE_FILE.',
  ],
];
/** By the name that mise has for a tool, the runtimes that read its version. */
const READ_BY: Partial<Record<string, string[]>> = { java: ['java', 'clojure'] };

function ofPlatforms({ tree }: Chosen): Omission[] {
  return tree
    .entries((path) => path.split('/').length < 3)
    .flatMap(({ path: file }) => {
      const [, platform, advice = IN_PROCFILE] = PLATFORMS.find(([pattern]) => pattern.test(file)) ?? [];
      return platform ? { file, text: `is for ${platform}, and has no effect here. ${advice}` } : [];
    });
}

async function ofHeroku(source: Chosen): Promise<Omission[]> {
  const { tree, settings, chosen } = source;
  const scripts = [...Object.values(HOOKS).filter((file) => tree.has(file)), ...profileScripts(source)];
  const reason =
    settings.PAAS_HEROKU_FILES === false
      ? 'has no effect, since PAAS_HEROKU_FILES is off.'
      : "has no effect, since this app is older than paas's support for it. To change that, set PAAS_HEROKU_FILES=true";
  const ofImage = 'has no effect in an image, which its Dockerfile makes.';
  const once =
    chosen?.kind === 'compose'
      ? 'has no effect beside a Compose file.'
      : 'sets an app up at its first deploy, and has no effect after that.';
  return [
    ...(isHerokus(await textOf(tree, APP_JSON))
      ? [{ file: APP_JSON, text: followsHeroku(source) ? once : reason }]
      : []),
    ...(chosen && tree.has('Aptfile') ? [{ file: 'Aptfile', text: ofImage }] : []),
    ...(chosen || !followsHeroku(source)
      ? scripts.map((file) => ({ file, text: chosen ? ofImage : reason }))
      : []),
  ];
}

async function ofApache(source: Chosen): Promise<Omission[]> {
  const { tree, runtimes } = source;
  const root = runtimes.some(({ runtime }) => runtime.name === 'php') ? documentRootOf(source) : undefined;
  const read = root ? await readHtaccessFiles(tree, root) : undefined;
  return tree
    .entries((path) => posix.basename(path) === '.htaccess' && !path.includes('node_modules/'))
    .flatMap(({ path: file }): Omission[] => {
      if (!read) return [{ file, text: 'is for Apache, and has no effect here, nor do its denials.' }];
      const { unread = [], unheeded = [] } = read.get(file) ?? {};
      const parts = [
        unread.length > 0 && `has directives with no effect here: ${plainLine(listed(unread, 12))}.`,
        unheeded.length > 0 &&
          `keeps nobody out by line ${listed(unheeded.map(String))}: paas obeys only a denial of everybody.`,
      ];
      return parts.flatMap((text) => (text ? { file, text } : []));
    });
}

async function ofVersionManagers({ tree, runtimes, isOldApp }: Chosen): Promise<Omission[]> {
  const names = runtimes
    .map(({ runtime }) => runtime.name)
    .filter((name) => !['bun', 'php', isOldApp && 'node'].includes(name));
  const omissions: Omission[] = [];
  for (const file of [...TOOL_FILES, 'rust-toolchain.toml'].filter((name) => tree.has(name))) {
    const table = file.endsWith('.toml') ? await readToml(tree, file) : {};
    const tools = [...(await toolsIn(tree, file)).keys()].filter(
      (tool) =>
        !names.some(
          (name) => name === tool || (Object.hasOwn(READ_BY, tool) && READ_BY[tool]?.includes(name)),
        ),
    );
    const unread = [...tools, ...(Object.keys(tableAt(table, 'env')).length > 0 ? ['[env]'] : [])];
    if (!table) omissions.push({ file, text: 'is not valid TOML, so no version is taken from it.' });
    else if (unread.length > 0)
      omissions.push({
        file,
        text: `has no effect for ${plainLine(listed(unread, 12))}. PAAS_RUNTIME and PAAS_PACKAGES add tools.`,
      });
  }
  if (names.includes('python') && tree.has('pdm.lock'))
    omissions.push({
      file: 'pdm.lock',
      text: 'is not read. For its versions, commit the output of: pdm export -o requirements.txt',
    });
  return omissions;
}

/** Such an app has always been served as a site, so it still is. */
function ofSource(source: Chosen): Omission[] {
  const { tree, procfile, runtimes, otherRuntimes, offer } = source;
  const code = [...runtimes, ...otherRuntimes].find(({ runtime }) => !['node', 'bun'].includes(runtime.name));
  const isSite =
    tree.has('index.html') && leavesWebToRuntime(procfile) && !runtimes.some(({ plan }) => plan.web);
  if (!isSite || !(code ?? offer)) return [];
  return [
    {
      file: 'index.html',
      text: 'makes the top folder a site, whose other files anybody can read. To run the app instead, name its command in a Procfile, or its Dockerfile or Compose file in PAAS_RUNTIME.',
    },
  ];
}

/** Each text goes on from the file's name. */
export async function omissionsOf(source: Chosen): Promise<Omission[]> {
  const inFolder = source.chosen
    ? []
    : [...(await ofApache(source)), ...(await ofVersionManagers(source)), ...ofSource(source)];
  return [...ofPlatforms(source), ...(await ofHeroku(source)), ...inFolder];
}

export const omissionText = ({ tree }: AppSource, { file, text }: Omission): string =>
  `${plainLine(tree.fullPath(file))} ${text}`;

/** The same for as long as the file is. */
export const omissionKey = ({ tree }: AppSource, { file }: Omission): string =>
  digest(tree.fingerprint((path) => path === file));

/** What the push says every time. */
export function otherWaysToBuild({ settings, runtimes, otherRuntimes, chosen, offer }: Chosen): string[] {
  const [own, others] = [runtimes, otherRuntimes].map((those) =>
    those.map(({ runtime }) => runtime.name),
  ) as [string[], string[]];
  const idle = (['PAAS_BUILD_COMMAND', 'PAAS_PACKAGES'] as const).filter((name) => chosen && settings[name]);
  return [
    ...(offer ? [offer.advice] : []),
    ...(others.length > 0
      ? [
          `There are also files for ${others.join(' and ')}. To build with all, set PAAS_RUNTIME=${[...others, ...own].join()}`,
        ]
      : []),
    ...idle.map((name) => `${name} has no effect in an image, which its Dockerfile makes.`),
  ];
}

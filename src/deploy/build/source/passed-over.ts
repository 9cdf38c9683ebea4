import { posix } from 'node:path';
import { readToml, tableAt, textOf } from '../../../host/git/tool-files.ts';
import { digest } from '../../../lib/text/digest.ts';
import { listed } from '../../../lib/text/format.ts';
import { plainLine } from '../../../lib/text/terminal.ts';
import { buildsAssets } from '../../../runtimes/index.ts';
import { documentRootOf } from '../../../runtimes/php.ts';
import { readHtaccessFiles } from '../../../runtimes/php/htaccess.ts';
import { type AppSource, firstOf, leavesWebToRuntime } from '../../../runtimes/runtime.ts';
import { TOOL_FILES, toolsIn } from '../../../runtimes/versions/wanted.ts';
import { APP_JSON, isHerokus } from './app-json.ts';
import { followsHeroku, HEROKUS_FOLDER, HOOKS, profileScripts } from './heroku.ts';
import type { HowToBuild } from './how-to-build.ts';
import { platformNote } from './platforms.ts';

/** Something in a file of the commit that has no effect. */
export interface Omission {
  file: string;
  text: string;
}

type Chosen = AppSource & HowToBuild;

/** By the name that mise has for a tool, the runtimes that read its version. */
const READ_BY: Partial<Record<string, string[]>> = { java: ['java', 'clojure'] };

/** Those that paas reads in the app's folder only. */
const OWN_FILE =
  /^(Procfile|app\.json|Aptfile|runtime\.txt|system\.properties|bin\/p(re|ost)_compile|\.profile(\.d\/[^/]+\.sh)?)$/;

function ofPlatforms({ tree }: Chosen): Omission[] {
  return [...new Set([tree.folder, ''])].flatMap((folder) =>
    tree
      .within(folder)
      .entries((path) => path.split('/').length < 3)
      .flatMap(({ path }) => {
        const isOutside = folder !== tree.folder && OWN_FILE.test(path);
        const text = isOutside ? `has no effect, since PAAS_APP_DIR is ${tree.folder}.` : platformNote(path);
        return text ? { file: posix.relative(`/${tree.folder}`, posix.join('/', folder, path)), text } : [];
      }),
  );
}

/** What would go wrong in silence in the scripts that are read before each command. */
async function ofProfile(source: Chosen): Promise<Omission[]> {
  const omissions: Omission[] = [];
  for (const file of profileScripts(source)) {
    const text = (await source.tree.bytes(file).catch(() => undefined))?.toString() ?? '';
    if (text.includes('\r\n'))
      omissions.push({
        file,
        text: 'has Windows line ends (CRLF), which become part of each value that it sets.',
      });
    if (HEROKUS_FOLDER.test(text))
      omissions.push({ file, text: "names /app, which is not the app's folder here. Write $HOME." });
  }
  return omissions;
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
      : await ofProfile(source)),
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
  const asksForNode = runtimes.some(({ runtime, plan }) => runtime.name === 'node' && plan.version);
  const built = runtimes.map(({ runtime }) => runtime.name);
  const names = built.filter((name) => !['bun', 'php', (isOldApp || !asksForNode) && 'node'].includes(name));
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
  const alias =
    built.includes('node') && !asksForNode ? firstOf(['.node-version', '.nvmrc'])(tree) : undefined;
  if (alias)
    omissions.push({
      file: alias,
      text: "names no version of Node, so the server's is used. Write a number such as 22.",
    });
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
  const code = [...runtimes, ...otherRuntimes].find((one) => !buildsAssets(one));
  const isSite =
    tree.has('index.html') &&
    leavesWebToRuntime(procfile) &&
    !runtimes.some(({ plan }) => plan.web) &&
    !source.buildCommand;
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
export const omissionKey = ({ tree }: AppSource, { file, text }: Omission): string =>
  digest([tree.within('').fingerprint((path) => path === tree.fullPath(file)), text]);

/** What the push says every time. */
export function otherWaysToBuild({ settings, runtimes, otherRuntimes, chosen, offer }: Chosen): string[] {
  const others = otherRuntimes.map(({ runtime }) => runtime.name);
  const all = [...otherRuntimes, ...runtimes]
    .sort((one, other) => Number(buildsAssets(other)) - Number(buildsAssets(one)))
    .map(({ runtime }) => runtime.name);
  const idle = (['PAAS_BUILD_COMMAND', 'PAAS_PACKAGES'] as const).filter((name) => chosen && settings[name]);
  return [
    ...(offer ? [offer.advice] : []),
    ...(others.length > 0
      ? [
          `There are also files for ${others.join(' and ')}. To build with all, set PAAS_RUNTIME=${all.join()}`,
        ]
      : []),
    ...idle.map((name) => `${name} has no effect in an image, which its Dockerfile makes.`),
  ];
}

import { posix } from 'node:path';
import { PathIndex } from '../../../host/git/path-index.ts';
import type { Tree } from '../../../host/git/tree.ts';
import { FileError } from '../../../lib/errors.ts';
import { digest } from '../../../lib/text/digest.ts';
import { readUserFile, type Warn } from '../../../lib/text/user-file.ts';
import type { Variables } from '../../../state/names.ts';
import { assertBuildable } from './check.ts';
import { parseDockerfile } from './parse.ts';
import type { Context, Engine, Translation } from './scope.ts';
import { ignoredBy, type Listing, selectPaths, withFolders } from './selection.ts';
import { translateDockerfile } from './translate.ts';

/** What a Dockerfile gets under a name, in the place of an image. A service has become its image before the build. */
export type OtherContext = { image: string } | { service: string } | { folder: string } | { url: string };

/** One image to build. Paths are from the top of the repo. */
export interface Recipe {
  /** With its links followed. */
  context: string;
  /** A git URL that is the context instead. `file` is then within it. */
  url?: string;
  /** Its path, or the Compose file that has its `text`. */
  file: string;
  text?: string;
  target?: string;
  args: Variables;
  /** By id, for those that are not a variable of that name. */
  secrets?: Variables;
  others?: [name: string, OtherContext][];
  /** What later builds may call it. */
  name?: string;
}

/** For a look at the file alone. */
const NO_ENGINE: Engine = {
  base: async (name) => ({ name, environment: {}, volumes: [] }),
  image: async () => 'image',
  build: async () => 'stage',
  select: async () => 'files',
  clone: async () => 'repo',
};

/** As for Docker, `..` ends at the context. */
export const inContext = (context: string, source: string): string =>
  posix.join(context, posix.resolve('/', source)).replace(/^\/|\/$/g, '');

function contextOf(index: PathIndex, folder: string, ignore: string): Context {
  const isIgnored = ignoredBy(ignore);
  const pathsAt = (source: string): string[] =>
    index
      .around(inContext(folder, source))
      .map(({ path }) => (folder ? path.slice(folder.length + 1) : path));
  const once = <T>(work: (source: string) => T): ((source: string) => T) => {
    const known = new Map<string, T>();
    return (source) => known.get(source) ?? (known.set(source, work(source)).get(source) as T);
  };
  const listing = once((): Listing | undefined => {
    if (index.around(folder).some(({ kind }) => kind === 'submodule')) return undefined;
    const paths = pathsAt('').filter((path) => !isIgnored(path));
    return new Map(paths.flatMap(withFolders).map((path) => [path, undefined]));
  });
  return {
    fingerprint: once((source) => digest([ignore, index.fingerprint(inContext(folder, source))])),
    hasIgnoredFiles: once((source) => pathsAt(source).some(isIgnored)),
    mayMatch: once((source) => {
      const known = listing('');
      // A link on the way may lead anywhere.
      const isOpen = source.includes('/') && index.around(folder).some(({ kind }) => kind === 'link');
      return !known || isOpen || selectPaths(known, { sources: [source] }).length > 0;
    }),
  };
}

/** A Dockerfile that is ready to be translated. */
export interface Written {
  text: string;
  /** The content of its .dockerignore. */
  ignore: string;
  context: Context;
}

/** Whether the Dockerfile can be read before a push has fetched a git URL or a submodule. */
export async function isInCommit(top: Tree, { url, file, text }: Recipe): Promise<boolean> {
  const index = await PathIndex.of(top);
  return !url && (text !== undefined || !index.submoduleOf(index.real(file)));
}

export async function readFromCommit(top: Tree, recipe: Recipe, warn: Warn): Promise<Written> {
  const index = await PathIndex.of(top);
  const text = recipe.text ?? (await readUserFile(top, index.file(recipe.file) ?? recipe.file, warn)) ?? '';
  const ignore = await ignoreFile(top, index, recipe);
  return { text, ignore, context: contextOf(index, recipe.context, ignore) };
}

export function translate(
  { file, target, args }: Recipe,
  { text, context }: Written,
  engine = NO_ENGINE,
): Promise<Translation> {
  const dockerfile = parseDockerfile(file, text);
  assertBuildable(file, dockerfile);
  return translateDockerfile({ file, dockerfile, target, args, context, engine });
}

/** Checks the Dockerfile, the same way for a push and for `paas check`. */
export const readDockerfile = async (top: Tree, recipe: Recipe, warn: Warn): Promise<Translation> =>
  translate(recipe, await readFromCommit(top, recipe, warn));

export const variableOfSecret = (id: string): string => id.toUpperCase().replace(/\W/g, '_');

/** A secret's id names the variable, in capitals if need be. */
export function secretsFor(
  { secrets }: Translation,
  recipe: Recipe,
  variables: Variables,
): [string, string][] {
  const known = new Map(Object.entries({ ...variables, ...recipe.secrets }));
  const found = secrets.flatMap(({ id, isRequired, line }): [string, string][] => {
    const name = variableOfSecret(id);
    const value = known.get(id) ?? known.get(name);
    if (value === undefined && isRequired)
      throw new FileError(
        recipe.file,
        line,
        `the secret ${id} is required, and ${name} is not set`,
        'Set it with config:set.',
      );
    return value === undefined ? [] : [[id, value]];
  });
  return [...new Map(found)];
}

export const IGNORE_FILES = ['.containerignore', '.dockerignore'];

export const ignoreFiles = ({ context, file }: Recipe): string[] => [
  `${file}.dockerignore`,
  ...IGNORE_FILES.map((name) => posix.join(context, name)),
];

async function ignoreFile(top: Tree, index: PathIndex, recipe: Recipe): Promise<string> {
  for (const path of ignoreFiles(recipe)) {
    const real = index.file(path);
    if (real) return trimmedLines((await top.text(real)) ?? '');
  }
  return '';
}

/** podman would take spaces at the end as part of a pattern. */
export const trimmedLines = (text: string): string =>
  text
    .replace(/^\uFEFF/, '')
    .split('\n')
    .map((line) => line.trim())
    .join('\n');

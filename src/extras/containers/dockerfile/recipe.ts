import { posix } from 'node:path';
import { PathIndex } from '../../../host/git/path-index.ts';
import type { Tree } from '../../../host/git/tree.ts';
import { FileError } from '../../../lib/errors.ts';
import { digest } from '../../../lib/text/digest.ts';
import { readUserFile, type Warn } from '../../../lib/text/user-file.ts';
import type { Variables } from '../../../state/names.ts';
import { assertBuildable } from './check.ts';
import { parseDockerfile } from './parse.ts';
import { translateDockerfile, type Translation } from './translate.ts';

/** One image to build. Paths are from the top of the repo. */
export interface Recipe {
  /** With its links followed. */
  context: string;
  /** Its path, or the Compose file that has its `text`. */
  file: string;
  text?: string;
  target?: string;
  args: Variables;
  /** By id, for those that are not a variable of that name. */
  secrets?: Variables;
  /** What later builds may call it. */
  name?: string;
}

/** Reads and checks the Dockerfile, the same way for a push and for `paas check`. */
export async function readDockerfile(
  top: Tree,
  recipe: Recipe,
  warn: Warn,
): Promise<Translation & { args: string[]; mounted: string[]; ignore: string }> {
  const { context, file, text, target } = recipe;
  const index = await PathIndex.of(top);
  const written = text ?? (await readUserFile(top, index.file(file) ?? file, warn)) ?? '';
  const dockerfile = parseDockerfile(file, written);
  assertBuildable(file, dockerfile, target);
  const mounted = new Map<string, string>();
  const fingerprint = (source: string): string => {
    // As for Docker, `..` ends at the context.
    const inContext = posix.resolve('/', /[$*]/.test(source) ? '' : source);
    const path = posix.join(context, inContext).replace(/^\/|\/$/g, '');
    const known = mounted.get(path) ?? digest(index.fingerprint(path));
    mounted.set(path, known);
    return known;
  };
  const args = dockerfile.instructions.flatMap(
    ({ verb, rest }) => (verb === 'ARG' && rest.replace(/"[^"]*"|'[^']*'/g, '').match(/(?<=^|\s)\w+/g)) || [],
  );
  const translation = translateDockerfile(file, dockerfile, fingerprint);
  return { ...translation, args, mounted: [...mounted.keys()], ignore: await ignoreFile(top, index, recipe) };
}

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

async function ignoreFile(top: Tree, index: PathIndex, { context, file }: Recipe): Promise<string> {
  const candidates = [
    `${file}.dockerignore`,
    ...['.containerignore', '.dockerignore'].map((name) => posix.join(context, name)),
  ];
  for (const path of candidates) {
    const real = index.file(path);
    // podman would take spaces at the end as part of the pattern.
    if (real) return ((await top.text(real)) ?? '').replace(/^[ \t]+|(?<![ \t])[ \t]+$/gm, '');
  }
  return '';
}

import { posix } from 'node:path';
import { FileError } from '../errors.ts';
import type { Tree } from '../git/tree.ts';
import type { Variables } from '../state/names.ts';
import { digest } from '../text/digest.ts';
import { isWithin } from '../text/paths.ts';
import { readUserFile, type Warn } from '../text/user-file.ts';
import { assertBuildable } from './check.ts';
import { parseDockerfile } from './parse.ts';
import { translateDockerfile, type Translation } from './translate.ts';

/** One image to build. Paths are from the top of the repo. */
export interface Recipe {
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
  { context, file, text, target }: Recipe,
  warn: Warn,
): Promise<Translation & { args: string[]; mounted: string[] }> {
  const dockerfile = parseDockerfile(file, text ?? (await readUserFile(top, file, warn)) ?? '');
  assertBuildable(file, dockerfile, target);
  const mounted = new Set<string>();
  const fingerprint = (source: string): string => {
    const path = posix.join(context, /[$*]/.test(source) ? '' : source).replace(/^\.?\/|\/$|^\.$/g, '');
    mounted.add(path);
    return digest(top.fingerprint((one) => isWithin(path, one) || isWithin(one, path)));
  };
  const args = dockerfile.instructions.flatMap(
    ({ verb, rest }) => (verb === 'ARG' && rest.replace(/"[^"]*"|'[^']*'/g, '').match(/(?<=^|\s)\w+/g)) || [],
  );
  return { ...translateDockerfile(dockerfile, fingerprint), args, mounted: [...mounted] };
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

export async function ignoreFile(top: Tree, { context, file }: Recipe): Promise<string> {
  const candidates = [
    `${file}.dockerignore`,
    ...['.containerignore', '.dockerignore'].map((name) => posix.join(context, name)),
  ];
  const found = candidates.find((path) => top.has(path));
  // podman would take spaces at the end as part of the pattern.
  return ((found && (await top.text(found))) ?? '').replace(/^[ \t]+|[ \t]+$/gm, '');
}

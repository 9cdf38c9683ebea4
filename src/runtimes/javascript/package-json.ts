import * as v from 'valibot';
import type { Tree } from '../../host/git/tree.ts';
import { PaasError } from '../../lib/errors.ts';
import { jsonErrorIn } from '../../lib/text/user-file.ts';

/** npm passes over an entry that is no string, such as a list under "//" that serves as a comment. */
const Strings = v.pipe(
  v.fallback(v.record(v.string(), v.unknown()), {}),
  v.transform((entries) =>
    Object.fromEntries(
      Object.entries(entries).filter((entry): entry is [string, string] => typeof entry[1] === 'string'),
    ),
  ),
);
const Text = v.fallback(v.optional(v.string()), undefined);
const Patterns = v.array(v.string());

const PackageJson = v.object({
  name: Text,
  version: Text,
  main: Text,
  module: Text,
  packageManager: Text,
  engines: v.optional(Strings, {}),
  scripts: v.optional(Strings, {}),
  dependencies: v.optional(Strings, {}),
  devDependencies: v.optional(Strings, {}),
  optionalDependencies: v.optional(Strings, {}),
  workspaces: v.fallback(
    v.optional(
      v.union([
        Patterns,
        v.pipe(
          v.object({ packages: Patterns }),
          v.transform(({ packages }) => packages),
        ),
      ]),
    ),
    undefined,
  ),
  bin: v.optional(v.unknown()),
  allowScripts: v.optional(v.unknown()),
  pnpm: v.optional(v.unknown()),
});

export type PackageJson = v.InferOutput<typeof PackageJson>;

export async function readPackageJson(tree: Tree): Promise<PackageJson> {
  const file = tree.fullPath('package.json');
  const text = (await tree.text('package.json')) ?? '{}';
  try {
    return v.parse(PackageJson, JSON.parse(text));
  } catch (error) {
    throw (
      jsonErrorIn(file, text, error, 'Correct it.') ??
      new PaasError(`${file} is not a valid JSON object`, 'Correct it and push again.')
    );
  }
}

/** For a file that need not be valid: a template, a test's input or a dependency's. */
export function tryPackageJson(text: string | undefined): PackageJson | undefined {
  try {
    return v.parse(PackageJson, JSON.parse(text?.replace(/^\uFEFF/, '') ?? ''));
  } catch {
    return undefined;
  }
}

export const isOwnManifest = (path: string): boolean =>
  /(^|\/)package\.json$/.test(path) && !/(^|\/)node_modules\//.test(path);

export function allDependencies(manifest: PackageJson): Record<string, string> {
  return { ...manifest.dependencies, ...manifest.devDependencies, ...manifest.optionalDependencies };
}

/** The version or range that the app names for a package manager. */
export function pinned({ packageManager, engines }: PackageJson, name: string): string | undefined {
  return packageManager?.startsWith(`${name}@`)
    ? packageManager.slice(name.length + 1).split('+')[0]
    : engines[name];
}

import * as v from 'valibot';
import { FileError, PaasError } from '../../errors.ts';
import type { Tree } from '../../git/tree.ts';
import { lineAt } from '../../text/user-file.ts';

const Strings = v.fallback(v.record(v.string(), v.string()), {});

const PackageJson = v.object({
  main: v.fallback(v.optional(v.string()), undefined),
  packageManager: v.fallback(v.optional(v.string()), undefined),
  engines: Strings,
  scripts: Strings,
  dependencies: Strings,
  devDependencies: Strings,
  optionalDependencies: Strings,
  workspaces: v.optional(v.unknown()),
});

export type PackageJson = v.InferOutput<typeof PackageJson>;

export async function readPackageJson(tree: Tree): Promise<PackageJson> {
  const file = tree.fullPath('package.json');
  const text = (await tree.text('package.json')) ?? '{}';
  try {
    return v.parse(PackageJson, JSON.parse(text));
  } catch (error) {
    const position = /position (\d+)/.exec((error as Error).message)?.[1];
    if (position)
      throw new FileError(file, lineAt(text, Number(position)), 'this is not valid JSON', 'Correct it.');
    throw new PaasError(`${file} is not a valid JSON object`, 'Correct it and push again.');
  }
}

export function allDependencies(manifest: PackageJson): Record<string, string> {
  return { ...manifest.dependencies, ...manifest.devDependencies, ...manifest.optionalDependencies };
}

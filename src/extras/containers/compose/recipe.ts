import { posix } from 'node:path';
import { assertWithinLimits } from '../../../env/limits.ts';
import { PathIndex } from '../../../host/git/path-index.ts';
import { DOCKERFILES } from '../dockerfile/parse.ts';
import type { Recipe } from '../dockerfile/recipe.ts';
import type { ComposeInputs } from './files/load.ts';
import { blaming, child, itemsOf, mistake, type Node, placeOf, spend, textAt, textOf } from './files/node.ts';
import { repoPath } from './files/paths.ts';
import type { MountReader } from './mounts.ts';
import { asVariables, variablesIn } from './values.ts';

/** What the `build` of a service asks for. */
export async function readBuild(
  build: Node,
  mounts: MountReader,
  { top }: ComposeInputs,
  name: string | undefined,
): Promise<Recipe> {
  const contextNode = child(build, 'context') ?? { ...build, value: '.' };
  if (/^(\w+:\/\/|git@|github\.com\/)/.test(textOf(contextNode)))
    throw mistake(
      contextNode,
      'a build context must be in the repo',
      'Add it as a submodule, or use a ready image.',
    );
  const others = child(build, 'additional_contexts');
  if (others)
    throw mistake(
      others,
      'additional_contexts is not supported',
      'Use one context that holds all the files.',
    );
  const index = await PathIndex.of(top);
  const folder = repoPath(contextNode);
  const context = blaming(contextNode, () => index.real(folder));
  const secrets = new Map<string, string>();
  for (const item of itemsOf(child(build, 'secrets'))) {
    spend(item, 'mounts', 1);
    const { name: id, target = id, source } = mounts.granted(item, 'secrets');
    secrets.set(target, source.kind === 'text' ? source.source : ((await top.text(source.source)) ?? ''));
    spend(item, 'text', secrets.get(target)?.length ?? 0);
  }
  const common = {
    context,
    name,
    target: textAt(build, 'target'),
    args: asVariables(variablesIn(child(build, 'args'))),
    secrets: Object.fromEntries(secrets),
  };
  blaming(child(build, 'args') ?? build, () => assertWithinLimits(common.args));
  const inline = textAt(build, 'dockerfile_inline');
  if (inline) return { ...common, file: `dockerfile_inline of ${placeOf(build)}`, text: inline };

  const named = child(build, 'dockerfile');
  const candidates = named
    ? [repoPath(named, textOf(named), folder)]
    : DOCKERFILES.map((usual) => posix.join(folder, usual));
  for (const file of candidates) {
    const real = blaming(named ?? contextNode, () => index.file(file));
    if (!real) continue;
    spend(build, 'text', index.around(real)[0]?.size ?? 0);
    return { ...common, file };
  }
  const submodule = index.submoduleOf(index.real(candidates[0] ?? ''));
  throw mistake(
    named ?? contextNode,
    `the commit has no ${candidates[0]}`,
    submodule
      ? `paas reads no Dockerfile from a submodule. Keep a copy outside ${submodule}, and name it in dockerfile.`
      : 'Commit it, or correct the path.',
  );
}

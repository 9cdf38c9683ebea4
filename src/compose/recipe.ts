import { posix } from 'node:path';
import { DOCKERFILES } from '../dockerfile/parse.ts';
import type { Recipe } from '../dockerfile/recipe.ts';
import { isWithin } from '../text/paths.ts';
import { type ComposeInputs, repoPath } from './files/load.ts';
import { child, itemsOf, mistake, type Node, placeOf, textAt, textOf } from './files/node.ts';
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
  const context = repoPath(contextNode);
  const secrets = new Map<string, string>();
  for (const item of itemsOf(child(build, 'secrets'))) {
    const { name: id, target = id, source } = mounts.granted(item, 'secrets');
    secrets.set(target, source.kind === 'text' ? source.source : ((await top.text(source.source)) ?? ''));
  }
  const common = {
    context,
    name,
    target: textAt(build, 'target'),
    args: asVariables(variablesIn(child(build, 'args'))),
    secrets: Object.fromEntries(secrets),
  };
  const inline = textAt(build, 'dockerfile_inline');
  if (inline) return { ...common, file: `dockerfile_inline of ${placeOf(build)}`, text: inline };

  const named = child(build, 'dockerfile');
  const candidates = named
    ? [repoPath(named, textOf(named), context)]
    : DOCKERFILES.map((usual) => posix.join(context, usual));
  const file = candidates.find((path) => top.has(path));
  if (file) return { ...common, file };
  const submodule = top.entries((path) => isWithin(path, candidates[0] ?? ''))[0];
  throw mistake(
    named ?? contextNode,
    `the commit has no ${candidates[0]}`,
    submodule
      ? `paas reads no Dockerfile from a submodule. Keep a copy outside ${submodule.path}, and name it in dockerfile.`
      : 'Commit it, or correct the path.',
  );
}

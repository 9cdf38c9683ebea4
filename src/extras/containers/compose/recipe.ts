import { posix } from 'node:path';
import { assertWithinLimits } from '../../../env/limits.ts';
import { PathIndex } from '../../../host/git/path-index.ts';
import { isImageReference } from '../../../lib/text/image-reference.ts';
import { DOCKERFILES } from '../dockerfile/parse.ts';
import type { OtherContext, Recipe } from '../dockerfile/recipe.ts';
import type { ComposeInputs } from './files/load.ts';
import {
  asMap,
  blaming,
  child,
  entriesOf,
  itemsOf,
  mistake,
  type Node,
  placeOf,
  spend,
  textAt,
  textOf,
} from './files/node.ts';
import { repoPath } from './files/paths.ts';
import type { MountReader } from './mounts.ts';
import { asVariables, variablesIn } from './values.ts';

function gitUrlOf(node: Node): string | undefined {
  const text = textOf(node);
  if (!/^(\w+:\/\/|git@|github\.com\/)/.test(text)) return undefined;
  if (/^(git@|github\.com\/|(git|ssh):\/\/|https?:\/\/[^#]*\.git(#|$))/.test(text)) return text;
  throw mistake(
    node,
    'a context outside the repo must be a git URL',
    'End it in .git, or use a ready image.',
  );
}

function othersOf(node: Node | undefined, index: PathIndex): Recipe['others'] {
  const entries = [...entriesOf(node && asMap(node))].map(([name, item]): [string, OtherContext] => {
    const [, kind, rest = ''] = /^(docker-image:\/\/|service:)?(.*)/s.exec(textOf(item)) ?? [];
    if (kind === 'service:') return [name, { service: rest }];
    if (kind && !isImageReference(rest))
      throw mistake(item, 'this is not the name of an image', 'Write docker-image://NAME:TAG');
    if (kind) return [name, { image: rest }];
    const url = gitUrlOf(item);
    return [name, url ? { url } : { folder: blaming(item, () => index.real(repoPath(item))) }];
  });
  return entries.length > 0 ? entries : undefined;
}

/** What the `build` of a service asks for. */
export async function readBuild(
  build: Node,
  mounts: MountReader,
  { top }: ComposeInputs,
  name: string | undefined,
): Promise<Recipe> {
  const contextNode = child(build, 'context') ?? { ...build, value: '.' };
  const url = gitUrlOf(contextNode);
  const index = await PathIndex.of(top);
  const folder = url ? '' : repoPath(contextNode);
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
    url,
    name,
    others: othersOf(child(build, 'additional_contexts'), index),
    target: textAt(build, 'target'),
    args: asVariables(variablesIn(child(build, 'args'))),
    secrets: Object.fromEntries(secrets),
  };
  blaming(child(build, 'args') ?? build, () => assertWithinLimits(common.args));
  const inline = textAt(build, 'dockerfile_inline');
  if (inline) return { ...common, file: `dockerfile_inline of ${placeOf(build)}`, text: inline };

  const named = child(build, 'dockerfile');
  if (url) return { ...common, file: named ? repoPath(named, textOf(named), '') : 'Dockerfile' };
  const candidates = named
    ? [repoPath(named, textOf(named), folder)]
    : DOCKERFILES.map((usual) => posix.join(folder, usual));
  for (const file of candidates) {
    const real = blaming(named ?? contextNode, () => index.file(file));
    if (!real) continue;
    spend(build, 'text', index.around(real)[0]?.size ?? 0);
    return { ...common, file };
  }
  const [file = ''] = candidates;
  if (index.submoduleOf(index.real(file))) return { ...common, file };
  throw mistake(named ?? contextNode, `the commit has no ${file}`, 'Commit it, or correct the path.');
}

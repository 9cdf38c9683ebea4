import type { Tree } from '../git/tree.ts';
import type { Procfile } from '../procfile/interpret.ts';
import { node } from './node.ts';
import { python } from './python.ts';
import type { Runtime } from './runtime.ts';

/** Node is last because apps in every other language keep a package.json for their assets. */
const RUNTIMES: Runtime[] = [python, node];

export function chooseRuntimes(tree: Tree, procfile: Procfile): Runtime[] {
  return RUNTIMES.filter((runtime) => runtime.detect(tree, procfile)).slice(0, 1);
}

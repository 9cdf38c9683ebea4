import { posix } from 'node:path';
import { isWithin, MAX_PATH_BYTES } from '../../../../lib/text/paths.ts';
import { leavesTheApp, mistake, type Node, textOf } from './node.ts';

export function shortPath(node: Node, path: string): string {
  if (path.length <= MAX_PATH_BYTES) return path;
  throw mistake(node, 'this path is longer than the 4,096 bytes that Linux takes', 'Shorten it.');
}

/** From the top of the repo, which is the empty path. As in Compose, `..` is applied before any link is followed. */
export function repoPath(
  node: Node,
  written: string = textOf(node),
  from: string = node.scope.folder,
): string {
  const path = shortPath(node, posix.join(from, shortPath(node, written))).replace(/^\.\/?$|\/$/, '');
  if (/^[/~]|^[A-Za-z]:[\\/]/.test(written) || isWithin('..', path))
    throw leavesTheApp(node, `the path ${written}`, 'Use one that is in the repo.');
  return path;
}

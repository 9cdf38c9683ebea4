import { Tree } from '../../src/git/tree.ts';

/** A tree of these files, by path. */
export const treeOf = (files) =>
  Tree.of(
    Object.entries(files).map(([path, content]) => ({
      path,
      kind: 'file',
      object: path,
      size: content.length,
    })),
    (path) => Buffer.from(files[path]),
  );

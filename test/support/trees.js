import { Tree } from '../../src/host/git/tree.ts';

/** A tree of these files, by path. `{ linkTo: TARGET }` is a link, and `{ submodule: true }` a submodule. */
export const treeOf = (files) =>
  Tree.of(
    Object.entries(files).map(([path, content]) => ({
      path,
      kind: content.linkTo ? 'link' : content.submodule ? 'submodule' : 'file',
      object: path,
      size: (content.linkTo ?? content).length,
    })),
    (path) => Buffer.from(files[path].linkTo ?? files[path]),
  );

import { PaasError } from '../../lib/errors.ts';
import { MAX_PATH_BYTES } from '../../lib/text/paths.ts';
import { brokenLink, type Tree, type TreeEntry } from './tree.ts';

interface Place {
  inner?: Map<string, Place>;
  /** What is here or below, each with its position in the tree. */
  entries: [number, TreeEntry][];
  /** If it is no folder. */
  own?: TreeEntry;
}

const indexes = new WeakMap<Tree, Promise<PathIndex>>();

/** Looks up the paths that a user's file names, without a walk through the whole commit for each. */
export class PathIndex {
  private readonly root: Place = { entries: [] };

  private constructor(
    private readonly top: Tree,
    private readonly targets: Map<string, string>,
  ) {
    for (const numbered of top.entries().entries()) {
      let place = this.root;
      place.entries.push(numbered);
      for (const name of numbered[1].path.split('/')) {
        const inner = (place.inner ??= new Map<string, Place>());
        place = inner.get(name) ?? { entries: [] };
        inner.set(name, place);
        place.entries.push(numbered);
      }
      place.own = numbered[1];
    }
  }

  static of(top: Tree): Promise<PathIndex> {
    const index = indexes.get(top) ?? top.linkTargets().then((targets) => new PathIndex(top, targets));
    indexes.set(top, index);
    return index;
  }

  /** Where the path leads in a checkout, whether or not something is there. It refuses a link out of the repo. */
  real(path: string): string {
    const ahead = path.split('/').reverse();
    const behind: { name: string; place?: Place }[] = [];
    let followed = 0;
    const refused = (cause: string): PaasError =>
      new PaasError(`${path} ${cause}`, 'Commit the files themselves, or link to some in the repo.');
    for (let name = ahead.pop(); name !== undefined; name = ahead.pop()) {
      if (name === '..' && !behind.pop()) throw refused('leads out of the repo, by a link');
      if (['', '.', '..'].includes(name)) continue;
      const place = (behind.length > 0 ? behind.at(-1)?.place : this.root)?.inner?.get(name);
      if (place?.own?.kind !== 'link') {
        behind.push({ name, place });
        continue;
      }
      const target = this.targets.get(place.own.path);
      if (!target || (followed += target.length) > MAX_PATH_BYTES)
        throw refused('leads nowhere, by a link that is too long or leads to itself');
      if (target.startsWith('/')) throw refused('leads out of the repo, by a link');
      ahead.push(...target.split('/').reverse());
    }
    return behind.map(({ name }) => name).join('/');
  }

  /** The real path of the file, if the commit has it. */
  file(path: string): string | undefined {
    const real = this.real(path);
    if (this.top.has(real)) return real;
    if (this.top.has(path)) throw brokenLink(path);
    return undefined;
  }

  /** What lies at or below these paths, and any link or submodule that one of them lies in. In the tree's order. */
  around(...paths: string[]): TreeEntry[] {
    const places = new Set(paths.map((path) => this.deepest(path)));
    return [...new Set([...places].flatMap((place) => place?.entries ?? []))]
      .sort(([one], [other]) => one - other)
      .map(([, entry]) => entry);
  }

  /** Changes exactly when a file around these paths does. */
  fingerprint(...paths: string[]): string[] {
    return this.around(...paths).map(({ path, object }) => `${path}:${object}`);
  }

  /** The submodule that is or holds the path. Its files are not in the commit. */
  submoduleOf(path: string): string | undefined {
    const entry = this.deepest(path)?.own;
    return entry?.kind === 'submodule' ? entry.path : undefined;
  }

  private deepest(path: string): Place | undefined {
    let place: Place | undefined = this.root;
    for (const name of path ? path.split('/') : []) if (!place?.own) place = place?.inner?.get(name);
    return place;
  }
}

/** For a file that must be in the commit. Undefined unless a submodule has its place. */
export function submoduleHint(index: PathIndex, path: string): string | undefined {
  const submodule = index.submoduleOf(index.real(path));
  return submodule && `paas reads it before it fetches the submodule ${submodule}. Keep a copy outside that.`;
}

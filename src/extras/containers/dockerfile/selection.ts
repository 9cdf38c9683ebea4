import { posix } from 'node:path';
import { PaasError } from '../../../lib/errors.ts';
import { MAX_PATH_BYTES } from '../../../lib/text/paths.ts';

/** The files that one step takes from the context or from an image. */
export interface Selection {
  /** Set if a RUN mounts the files, and no COPY takes them. */
  isMounted?: boolean;
  /** Its id. Without one, they are the context's. */
  image?: string;
  /** They may have wildcards. */
  sources: string[];
  excludes?: string[];
  /** For `--parents`: the folder that the sources start in, whose layout is kept. */
  pivot?: string;
  /** A mode as chmod takes it. */
  mode?: string;
  /** What each file must have, as `sha256:…`. */
  checksum?: string;
}

/** Every path below some root, and where it leads if it is a link. */
export type Listing = Map<string, string | undefined>;

const MAX_LINKS = 40;

export const hasWildcard = (source: string): boolean => /[*?[]/.test(source);

const fromRoot = (path: string): string => posix.resolve('/', path).slice(1);

/** From the places in a path that a pattern has reached, to those that one more piece of it reaches. */
function advance(path: string, reached: number[], piece: string): number[] {
  const [first = 0] = reached;
  const onwards = (from: number, to = path.length): number[] =>
    Array.from({ length: to - from + 1 }, (_, at) => from + at);
  if (piece === '**') return onwards(first);
  if (piece === '**/') return onwards(first).filter((at) => reached.includes(at) || path[at - 1] === '/');
  if (piece === '*') return [...new Set(reached.flatMap((at) => onwards(at, `${path}/`.indexOf('/', at))))];
  const fits = (sign: string): boolean => {
    if (piece.length <= 2) return piece === '?' ? sign !== '/' : sign === piece.at(-1);
    const ranges = [...piece.replace(/^\[\^?|\]$/g, '').matchAll(/\\?(.)(?:-\\?(.))?/gs)];
    return ranges.some(([, low = '', high = low]) => low <= sign && sign <= high) !== (piece[1] === '^');
  };
  return reached.flatMap((at) => (at < path.length && fits(path.charAt(at)) ? at + 1 : []));
}

/** Not as a regular expression, which takes minutes for a few stars. */
function patternOf(glob: string): (path: string) => boolean {
  if (glob.length > MAX_PATH_BYTES) return () => false;
  // These tell most paths at once.
  const [start = '', end = ''] = [/^[^*?[\\]*/.exec(glob)?.[0], glob.split(/[*?\]\\/]/).at(-1)];
  const pieces = Array.from(glob.matchAll(/\*{2,}\/?|\[[^\]]+\]|\\?./gs), ({ 0: piece, index }) => {
    if (!piece.startsWith('**')) return piece;
    return index + piece.length === glob.length || (index === 0 && !piece.endsWith('/')) ? '**' : '**/';
  });
  return (path) => {
    if (!path.startsWith(start) || !path.endsWith(end)) return false;
    let reached = [0];
    for (const piece of pieces) if ((reached = advance(path, reached, piece)).length === 0) return false;
    return reached.includes(path.length);
  };
}

export function withFolders(path: string): string[] {
  return path.split('/').map((_, index, parts) => parts.slice(0, index + 1).join('/'));
}

/** As in a .dockerignore: a pattern also takes what is below a folder, the last that matches counts, and `!` takes back. */
export function matcherOf(patterns: string[]): (path: string) => boolean {
  const rules = patterns.map((written) => ({
    isException: written.startsWith('!'),
    pattern: patternOf(fromRoot(written.replace(/^!\s*/, ''))),
  }));
  return (path) => {
    const paths = withFolders(path);
    return rules.findLast(({ pattern }) => paths.some((one) => pattern(one)))?.isException === false;
  };
}

export const ignoredBy = (dockerignore: string): ((path: string) => boolean) =>
  matcherOf(dockerignore.split('\n').filter((line) => line && !line.startsWith('#')));

/** The paths that the selection needs, with the folders and the links that lead to them. */
export function selectPaths(listing: Listing, { sources, excludes = [], pivot }: Selection): string[] {
  const selected = new Set<string>();
  const isExcluded = matcherOf(excludes);
  const paths = [...listing.keys()];

  /** A link never leads above the root. */
  const follow = (path: string, links = 0): string => {
    const link = withFolders(path).find((one) => listing.get(one) !== undefined);
    if (link === undefined || links > MAX_LINKS) return path;
    selected.add(link);
    const target = posix.resolve('/', link, '..', listing.get(link) ?? '');
    return follow(fromRoot(target + path.slice(link.length)), links + 1);
  };
  const below = (folder: string, takes: (inner: string) => boolean): string[] => {
    const prefix = folder && `${folder}/`;
    return paths.filter((path) => path.startsWith(prefix) && takes(path.slice(prefix.length)));
  };
  const matches = (source: string): string[] => {
    const [fixed = '', wild] = source.split(/(?:^|\/)([^/*?[]*[*?[].*)/s);
    const pattern = wild && patternOf(wild.replace(/\*+/g, '*'));
    return pattern ? below(follow(fixed), (inner) => pattern(inner)) : [source];
  };
  const take = (root: string, isIncluded: (inner: string) => boolean): void => {
    if (listing.has(root)) selected.add(root);
    for (const path of below(root, (inner) => isIncluded(inner) && !isExcluded(inner))) selected.add(path);
  };

  if (pivot === undefined)
    for (const source of sources.map(fromRoot).flatMap(matches)) take(follow(source), () => true);
  else {
    const root = follow(fromRoot(pivot));
    const missing = sources.find(
      (one) => !hasWildcard(one) && fromRoot(one) && !listing.has(fromRoot(`${root}/${one}`)),
    );
    if (missing) throw new PaasError(`there is no ${missing} to copy`, 'Correct the path.');
    take(root, matcherOf(sources.map((source) => fromRoot(source) || '**')));
  }
  return [...new Set([...selected].flatMap(withFolders))].sort();
}

import * as v from 'valibot';

const Listener = v.object({
  address: v.string(),
  port: v.number(),
  proxyProtocol: v.boolean(),
  place: v.string(),
});

/** A server block that is not ours. */
const Site = v.object({
  names: v.array(v.object({ name: v.string(), place: v.string() })),
  listeners: v.array(Listener),
});

export const Sites = v.array(Site);
export type Site = v.InferOutput<typeof Site>;

/** Where a site on that port has exactly this name. nginx then gives it to the site that it read first. */
export function placeOfTwin(sites: Site[], name: string, port: number): string | undefined {
  const open = sites.filter(({ listeners }) =>
    listeners.some((one) => one.port === port && !isLoopback(one.address)),
  );
  return open.flatMap(({ names }) => names).find((theirs) => theirs.name.toLowerCase() === name)?.place;
}

const isLoopback = (address: string): boolean => /^(127\.|\[::1\]|localhost$)/.test(address);

/** Whether some request would match both our name and theirs, which may be a wildcard or a regular expression. */
export function overlaps(ours: string, theirs: string): boolean {
  const isWildcard = ours.startsWith('*');
  // Where that cannot be told, it counts as a match.
  if (theirs.startsWith('~')) return isWildcard || (toRegExp(theirs)?.test(ours) ?? true);
  const other = theirs.toLowerCase();
  if (other.startsWith('*.'))
    return ours.endsWith(other.slice(1)) || (isWildcard && other.endsWith(ours.slice(1)));
  if (other.endsWith('.*')) return isWildcard || ours.startsWith(other.slice(0, -1));
  return other === ours || (isWildcard && other.endsWith(ours.slice(1)));
}

/** A pattern that takes any name makes a default site, which has no name of its own. */
export const isCatchAll = (theirs: string): boolean =>
  theirs.startsWith('~') && Boolean(toRegExp(theirs)?.test('no-such-name.invalid'));

/** Undefined where PCRE's syntax is not JavaScript's. */
function toRegExp(theirs: string): RegExp | undefined {
  const pattern = theirs
    .slice(1)
    .replaceAll('(?P<', '(?<')
    .replace(/\\([-_])/g, (_, sign: string) => `\\x${sign.charCodeAt(0).toString(16)}`);
  try {
    return new RegExp(pattern, 'iu');
  } catch {
    return undefined;
  }
}

import { isAppName } from '../../state/names.ts';
import type { Lineage } from './lineage.ts';
import { timeOfId } from './stored.ts';

export interface Snapshot {
  /** The app's name when the copy was made. */
  madeAs: string;
  id: string;
  server: string;
  tags: string[];
}

export interface Owner {
  /** The name by which keys reach the copy today. */
  app: string;
  /** Missing if it is not known which app of that name made it. */
  identity: string | undefined;
}

/** With these, a new server learns of a rename too. */
export const tagsOf = ({ identity, formerNames }: Lineage): string[] => [
  `app:${identity}`,
  ...formerNames.map(({ name, until }) => `was:${name}@${until}`),
];

const identityIn = (tags: string[]): string | undefined =>
  tags.find((tag) => tag.startsWith('app:'))?.slice(4);

function taggedLineage({ madeAs, id, tags }: Snapshot): Lineage[] {
  const identity = identityIn(tags);
  const formerNames = tags
    .map((tag) => /^was:(.*)@(.*)$/.exec(tag) ?? [])
    .flatMap(([, name = '', until = '']) => (isAppName(name) ? { name, until } : []));
  return identity ? [{ identity, name: madeAs, formerNames, seenAt: timeOfId(id) }] : [];
}

/** An earlier paas wrote no tags. An id has whole seconds, and no rename happens during a backup. */
function hasMade({ name, formerNames, createdAt = '', seenAt }: Lineage, { madeAs, id }: Snapshot): boolean {
  const time = timeOfId(id);
  if (time.slice(0, 19) < createdAt.slice(0, 19) || (seenAt && time > seenAt)) return false;
  return (formerNames.find(({ until }) => time <= until)?.name ?? name) === madeAs;
}

/**
 * A copy is its app's, whatever that is called now. If the app is gone or elsewhere, the copy belongs to the name
 * that it had last, and a later rename takes it along, as it does the keys for that name. `snapshots` are oldest first.
 */
export function withOwners<T extends Snapshot>(
  snapshots: T[],
  own: Lineage[],
  thisServer: string,
): (T & Owner)[] {
  const lineages = new Map([...snapshots.flatMap(taggedLineage), ...own].map((one) => [one.identity, one]));
  const renames = [...lineages.values()]
    .flatMap((lineage) => lineage.formerNames.map((former) => ({ ...former, lineage })))
    .sort((one, other) => one.until.localeCompare(other.until));

  function nameToday(name: string, seenAt: string | undefined): string {
    const next = seenAt && renames.find((rename) => rename.name === name && rename.until > seenAt);
    if (!next) return name;
    const { lineage, until } = next;
    return nameToday(lineage.name, lineage.seenAt && (lineage.seenAt > until ? lineage.seenAt : until));
  }

  return snapshots.map((snapshot) => {
    const identity =
      identityIn(snapshot.tags) ??
      own.find((lineage) => snapshot.server === thisServer && hasMade(lineage, snapshot))?.identity;
    const { name, seenAt } = lineages.get(identity ?? '') ?? {
      name: snapshot.madeAs,
      seenAt: timeOfId(snapshot.id),
    };
    return { ...snapshot, identity, app: nameToday(name, seenAt) };
  });
}

import type { Attempt } from '../../../deploy/change/attempt.ts';
import type { ReleaseRecord } from '../../../state/releases.ts';

/** In a record's `caches`: an image that its release runs, a step of its build, an image that an earlier paas named, and a cache mount. */
type Kind = 'image' | 'step' | 'named' | 'mount';

/** Keeps an image from being pruned. A step's id may be cut short. */
export function noteInUse({ record }: Attempt, idOrName: string, kind: Kind = 'image'): void {
  const key = `${kind} ${idOrName}`;
  if (!record.caches.includes(key)) record.caches = [...record.caches, key];
}

export const notedIn = (records: ReleaseRecord[], kind: Kind): string[] =>
  records.flatMap(({ caches }) =>
    caches.flatMap((key) => (key.startsWith(`${kind} `) ? key.slice(kind.length + 1) : [])),
  );

import type { AppState } from '../../state/app.ts';
import type { Slot } from '../../state/names.ts';
import { type Release, runningTypes, webType } from '../../state/releases.ts';
import type { Dependencies } from './dependencies.ts';

type Live = NonNullable<AppState['live']>;

function idleSlot(state: AppState): Slot {
  return state.live?.slot === 'a' ? 'b' : 'a';
}

function withKept(state: AppState, release: Release, names: string[]): Live {
  const { live, stopped } = state;
  const next = { release: release.number, slot: idleSlot(state) };
  if (!live || stopped || names.length === 0) return next;
  const kept = names.map(
    (name) => [name, live.kept?.[name] ?? { release: live.release, slot: live.slot }] as const,
  );
  const keepsWeb = names.includes(webType(release.build) ?? '');
  return { ...next, slot: keepsWeb ? live.slot : next.slot, kept: Object.fromEntries(kept) };
}

/** The state's `live` in which these types of the live release get new processes, and the others keep theirs. */
export function liveAfterReplacing(
  state: AppState,
  release: Release,
  types: string[],
  dependencies: Dependencies | undefined,
): Live {
  const { live } = state;
  if (!live || state.stopped) return withKept(state, release, []);
  const web = webType(release.build) ?? '';
  const isReplaced = (name: string): boolean =>
    types.includes(name) || Boolean(dependencies?.mustFollow(name, (other) => types.includes(other)));
  const slot = !web || isReplaced(web) ? idleSlot(state) : live.slot;
  const kept = runningTypes(release).flatMap((name) => {
    const now = live.kept?.[name] ?? { release: live.release, slot: live.slot };
    const next = isReplaced(name)
      ? { release: live.release, slot: now.slot === 'a' ? ('b' as const) : ('a' as const) }
      : now;
    return next.release === live.release && next.slot === slot ? [] : [[name, next] as const];
  });
  return { release: live.release, slot, ...(kept.length > 0 && { kept: Object.fromEntries(kept) }) };
}

/** The state's `live` for a new release. A service that has not changed keeps running. */
export function liveAfterRelease(
  state: AppState,
  before: Release | undefined,
  next: Release,
  dependencies: Dependencies | undefined,
): Live {
  const unchanged = (before && dependencies?.unchangedSince(before)) ?? [];
  const isReplaced = (type: string): boolean => !unchanged.includes(type);
  return withKept(
    state,
    next,
    unchanged.filter((type) => !dependencies?.mustFollow(type, isReplaced)),
  );
}

/** The same for `restart`, which would drop requests if it replaced a database too. */
export function liveAfterRestart(
  state: AppState,
  release: Release,
  dependencies: Dependencies | undefined,
): Live {
  const types = runningTypes(release).filter((type) => dependencies?.isOwnCode(type) ?? true);
  return liveAfterReplacing(state, release, types, dependencies);
}

import type { AppState } from '../../state/app.ts';
import type { Slot } from '../../state/names.ts';
import { type Release, runningTypes, webType } from '../../state/releases.ts';
import type { Dependencies } from './dependencies.ts';

type Live = NonNullable<AppState['live']>;

type Started = Pick<Live, 'release' | 'slot'>;

const otherSlot = (slot: Slot | undefined): Slot => (slot === 'a' ? 'b' : 'a');

const idleSlot = (state: AppState): Slot => otherSlot(state.live?.slot);

function withKept(state: AppState, release: Release, names: string[]): Live {
  const { live, stopped } = state;
  const next = { release: release.number, slot: idleSlot(state) };
  if (!live || stopped) return next;
  const web = webType(release.build) ?? '';
  const slot = names.includes(web) ? live.slot : next.slot;
  const startOf = (name: string): Started => live.kept?.[name] ?? { release: live.release, slot: live.slot };
  // A service with a front starts beside its predecessor, and so in the other slot.
  const beside = (release.services ?? []).flatMap(({ name, hasFront }) =>
    hasFront && name !== web && startOf(name).slot === slot
      ? [[name, { release: release.number, slot: otherSlot(slot) }] as const]
      : [],
  );
  const kept = [...beside, ...names.map((name) => [name, startOf(name)] as const)];
  return { ...next, slot, ...(kept.length > 0 && { kept: Object.fromEntries(kept) }) };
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
    const next = isReplaced(name) ? { release: live.release, slot: otherSlot(now.slot) } : now;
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

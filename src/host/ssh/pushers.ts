import * as v from 'valibot';
import type { App } from '../../state/app.ts';
import { readHistory } from '../../state/releases.ts';
import { readState, writeState } from '../../state/store.ts';

/** No key has this name, so it has the rights of one that is gone. */
const UNKNOWN_PUSHER = '(unknown)';

/** By ref, the branches that were stored and not deployed. */
const Pushers = v.object({
  branches: v.record(v.string(), v.object({ commit: v.string(), key: v.string() })),
});

const readBranches = (app: App): v.InferOutput<typeof Pushers>['branches'] =>
  readState(app.paths.pushers, Pushers)?.branches ?? {};

/** `commits` is by ref, with undefined for a branch that was deleted. */
export function notePusher(app: App, key: string, commits: Map<string, string | undefined>): void {
  const branches = Object.entries(readBranches(app)).filter(([ref]) => !commits.has(ref));
  for (const [ref, commit] of commits) if (commit) branches.push([ref, { commit, key }]);
  writeState(app.paths.pushers, { branches: Object.fromEntries(branches) });
}

/** The key that brought a commit which has been deployed, or tried. Each build notes it, so that it outlasts that record. */
export function pusherOf(app: App, commit: string): string | undefined {
  if (!commit) return undefined;
  const records = readHistory(app).filter((record) => record.commit === commit);
  return (
    records.flatMap((record) => record.pushedBy ?? record.release?.build.pushedBy ?? [])[0] ?? records[0]?.key
  );
}

/** Nothing is known of a branch that came with an archive, or that an earlier paas stored. */
export function pusherOfBranch(app: App, ref: string, commit: string): string {
  const stored = readBranches(app)[ref];
  return stored?.commit === commit ? stored.key : (pusherOf(app, commit) ?? UNKNOWN_PUSHER);
}

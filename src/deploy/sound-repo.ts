import { looksSound } from '../git/damage.ts';
import { readAppState } from '../state/app.ts';
import { liveRecord } from '../state/releases.ts';
import { withLock } from '../system/lock.ts';
import { shortCommit } from '../text/format.ts';
import type { Change } from './change.ts';

/** Call before a change uses the repo. It starts no program unless something there is in doubt. */
export async function ensureSoundRepo({ app, report }: Change): Promise<void> {
  if (looksSound(app.paths.repo)) return;
  const { healRepo } = await import('../git/heal.ts');
  const state = readAppState(app);
  const commit = liveRecord(app, state)?.commit;
  const live = commit && state.branch ? { branch: state.branch, commit } : undefined;
  const { wasDamaged, moved } = await withLock(
    app.paths.repoLock,
    () => healRepo(app.paths.repo, live),
    () => report.step("Waiting for git's housekeeping"),
  );
  if (!wasDamaged) return;
  report.warn(`the repo of ${app.name} was damaged, as by a power cut, and has been mended.`);
  for (const [ref, now] of moved) {
    const outcome = now ? `is back at ${shortCommit(now)}` : 'could not be read, and is gone';
    report.info(`${ref.replace(/^refs\/(heads|tags)\//, '')} ${outcome}; a push of it brings it back whole.`);
  }
}

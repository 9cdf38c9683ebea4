import { join } from 'node:path';
import { looksSound } from '../../host/git/damage.ts';
import { readIfPresent, remove, writeAtomic } from '../../lib/system/files.ts';
import { withLock } from '../../lib/system/lock.ts';
import { shortCommit } from '../../lib/text/format.ts';
import { silent } from '../../lib/text/reporter.ts';
import { type App, readAppState } from '../../state/app.ts';
import { liveRecord } from '../../state/releases.ts';
import type { Change } from './change.ts';

/** What a repair did to the refs, until somebody has been told: it may happen at a boot. */
const untoldFile = (app: App): string => join(app.paths.repo, 'mended');

/** Call before a change uses the repo. It starts no program unless something there is in doubt. */
export async function ensureSoundRepo(change: Change): Promise<void> {
  const { app, report } = change;
  if (!looksSound(app.paths.repo)) await repair(change);
  const untold = readIfPresent(untoldFile(app));
  if (untold === undefined || report === silent) return;
  report.warn(`the repo of ${app.name} was damaged, as by a power cut, and has been repaired.`);
  for (const line of untold.split('\n').filter(Boolean)) report.info(line);
  remove(untoldFile(app));
}

async function repair({ app, report }: Change): Promise<void> {
  const { healRepo } = await import('../../host/git/heal.ts');
  const state = readAppState(app);
  const commit = liveRecord(app, state)?.commit;
  const live = commit && state.branch ? { branch: state.branch, commit } : undefined;
  const { wasDamaged, moved } = await withLock(
    app.paths.repoLock,
    () => healRepo(app.paths.repo, live),
    () => report.step('Waiting for git gc'),
  );
  if (!wasDamaged) return;
  const lines = moved.map(([ref, now]) => {
    const outcome = now ? `is back at ${shortCommit(now)}` : 'could not be read, and is gone';
    return `${ref.replace(/^refs\/(heads|tags)\//, '')} ${outcome}; a push of it brings it back whole.\n`;
  });
  writeAtomic(untoldFile(app), (readIfPresent(untoldFile(app)) ?? '') + lines.join(''));
}

import { extras } from '../../deploy/interfaces/extras.ts';
import { isConnected, looksSound, markSound } from '../../host/git/damage.ts';
import { gitCommand, listRefs, RELEASE_REFS } from '../../host/git/repo.ts';
import { exec, tryExec } from '../../lib/system/exec.ts';
import { withLock } from '../../lib/system/lock.ts';
import type { App } from '../../state/app.ts';
import { readHistory } from '../../state/releases.ts';

/** Runs `git gc`, and before it sets the refs that keep from it what paas still needs. */
export function keepRepo(app: App): Promise<void> {
  const { repo, repoLock } = app.paths;
  return withLock(repoLock, async () => {
    await keepReleasedCommits(app);
    const wasSound = looksSound(repo);
    const { status } = await tryExec(
      gitCommand(repo, '-c', 'gc.autoDetach=false', 'gc', '--auto', '--quiet'),
    );
    if (wasSound && status === 0) markSound(repo);
  });
}

/** After a force push or a restore no branch may have a commit that a backup, or a way back, still needs. */
async function keepReleasedCommits(app: App): Promise<void> {
  const { repo } = app.paths;
  const wanted = new Set([
    ...readHistory(app).flatMap(({ release }) => release?.build.commit || []),
    ...(await extras().retained(app)).commits,
  ]);
  const held = Object.values(await listRefs(repo, RELEASE_REFS));
  const changes = held.filter((id) => !wanted.has(id)).map((id) => `delete ${RELEASE_REFS}/${id}\n`);
  for (const id of wanted) {
    // A ref to a commit that was damaged would damage the repo again.
    if (!held.includes(id) && (await isConnected(repo, id, '--not', '--all')))
      changes.push(`update ${RELEASE_REFS}/${id} ${id}\n`);
  }
  if (changes.length > 0) await exec(gitCommand(repo, 'update-ref', '--stdin'), { input: changes.join('') });
}

import { pusherOf } from '../../host/ssh/pushers.ts';
import { PaasError } from '../../lib/errors.ts';
import { both } from '../../lib/system/wait.ts';
import { shortCommit } from '../../lib/text/format.ts';
import { type AppState, isOnOtherData, readAppState } from '../../state/app.ts';
import { warnOfBrokenScripts } from '../build/broken-scripts.ts';
import { buildSource } from '../build/build.ts';
import { checkOut } from '../build/checkout.ts';
import { withoutDownloads } from '../build/downloads.ts';
import { withSecrets } from '../build/secrets.ts';
import { runSetUpScript, setUpApp } from '../build/set-up.ts';
import { NothingToRun } from '../build/source/guesses.ts';
import { withOffer, withStartHint } from '../build/source/how-to-build.ts';
import { readSource, type Source } from '../build/source/source.ts';
import { checkStaticFolders } from '../build/static-folders.ts';
import { WorkTree } from '../build/work-tree.ts';
import { type Attempt, attemptRelease } from '../change/attempt.ts';
import { type Change, whileBuilding } from '../change/change.ts';
import { CommandFailed } from '../change/failure.ts';
import { extras } from '../interfaces/extras.ts';
import { Unhealthy } from '../rollout/diagnosis.ts';
import { persistPaths } from '../rollout/persist/persist.ts';
import { placeFormation } from '../rollout/placement.ts';
import { goLive, makeRelease, stage } from '../rollout/release.ts';
import { checkNewRouting } from '../rollout/traffic/switch.ts';
import { hasTask, runTask } from '../runners/release-commands.ts';
import { runnerOf } from '../runners/runners.ts';

interface DeployOptions {
  branch: string | null;
  noCache?: boolean;
  /** For a commit that did not come with this change. */
  pushedBy?: string;
  /** The state to start from, if not the written one. */
  from?: AppState;
  /** Set by a restore: what `releases` says, and the paths that the backup had as lasting ones. */
  restoring?: { summary: string; persisted: string[] };
}

/** From a commit to a live release. */
export function deployCommit(
  change: Change,
  commit: string,
  { branch, noCache, pushedBy, from, restoring }: DeployOptions,
): Promise<void> {
  const { app } = change;
  const current = from ?? readAppState(app);
  const intent = {
    summary: restoring?.summary ?? `Deploy ${shortCommit(commit)}`,
    commit,
    pushedBy: pushedBy ?? pusherOf(app, commit) ?? change.access.key,
    previous: current.live?.release ?? null,
  };

  return attemptRelease(change, intent, async (attempt) => {
    const { number } = attempt.record;
    const before = { ...current, branch, cacheEpoch: noCache ? number : current.cacheEpoch };
    attempt.report.step(`Deploying ${shortCommit(commit)} as ${app.name} v${number}`);

    const [, read] = await both(
      checkOut(attempt, commit, before.nextBuild),
      readSource(attempt, commit, before, attempt.report.warn),
    );
    attempt.notifyUrl = read.settings.PAAS_NOTIFY_URL;
    const { state, script } = restoring ? { state: before } : await setUpApp(attempt, read, before);
    // app.json may have set how to build.
    const source =
      state.config === before.config
        ? read
        : await readSource(attempt, commit, { ...state, setUp: before.setUp }, () => {});
    const work = async (chosen: Source = source): Promise<void> =>
      buildAndRelease(attempt, chosen, await withSecrets(attempt, chosen, state), {
        persisted: restoring?.persisted,
        script,
      });
    try {
      await (noCache && !source.chosen ? withoutDownloads(app, work) : work());
    } catch (error) {
      // Some runtimes know only after their build that there is nothing to serve.
      if (error instanceof NothingToRun && source.fallsBack) {
        await checkOut(attempt, commit, state.nextBuild);
        return work({ ...source, runtimes: [], otherRuntimes: [], offer: undefined, chosen: source.offer });
      }
      if (error instanceof CommandFailed)
        await warnOfBrokenScripts(attempt, source, state.nextBuild).catch(() => {});
      throw withOffer(error instanceof Unhealthy ? withStartHint(error, source) : error, source.offer);
    }
  });
}

async function buildAndRelease(
  attempt: Attempt,
  source: Source,
  before: AppState,
  { persisted, script }: { persisted?: string[]; script?: string },
): Promise<void> {
  const { app } = attempt;
  await extras().addons.ensure(attempt, source.settings.PAAS_ADDONS);
  const building = withTimeLimit(attempt, source.settings.PAAS_BUILD_TIMEOUT);
  const workTree = new WorkTree(building, source.commit, before.branch ?? 'main', before.nextBuild);
  const made = await whileBuilding(app, () => buildSource(building, source, before, workTree));
  const parsed = await makeRelease(attempt, { ...made, pushedBy: attempt.record.pushedBy }, before.config);
  const { release } = parsed;
  const { build } = release;
  // After the build, which may empty or copy any folder, and before a migration.
  const state = await persistPaths(attempt, before, build, source.settings, persisted);
  if (hasTask(release, 'release')) {
    // A migration should not run for a release that nginx would then refuse.
    await checkNewRouting(attempt, state, await placeFormation(app, state, parsed));
    if (!build.containers) await workTree.lendGit();
    await whileBuilding(app, () => runTask(building, release, 'release'));
  }
  if (script) await whileBuilding(app, () => runSetUpScript(building, release, script));
  await workTree.removeGit();
  await checkStaticFolders(attempt, source, build);

  build.readyAt = Date.now();
  // It overlaps the app's boot.
  const flushed = runnerOf(app, release).flushBuild();
  flushed.catch(() => {});
  const built = { ...state, nextBuild: build.id + 1 };
  if (state.live && !isOnOtherData(attempt) && !source.settings.PIKU_AUTO_RESTART)
    return flushed.then(() => stage(attempt, built, release));
  await goLive(attempt, built, parsed, {
    goesBack: isOnOtherData(attempt),
    onceHealthy: () => flushed.then(() => runTask(building, release, 'postdeploy')),
  });
}

export function withTimeLimit(attempt: Attempt, seconds: number): Attempt {
  const limit = new AbortController();
  const error = new PaasError(
    `the build timed out after ${seconds} s`,
    'If it needs longer, raise PAAS_BUILD_TIMEOUT.',
  );
  setTimeout(() => limit.abort(error), Math.min(seconds * 1000, 2 ** 31 - 1)).unref();
  attempt.signal.addEventListener('abort', () => limit.abort(attempt.signal.reason));
  attempt.signal.throwIfAborted();
  return { ...attempt, signal: limit.signal };
}

import { markSound } from '../../host/git/damage.ts';
import { commitOf, HEADS, NO_COMMIT, PREVIEW_REFS, setDefaultBranch, setRef } from '../../host/git/repo.ts';
import { pendingPushFile, type ReceivedPush, receivePack, type RefUpdate } from '../../host/git/transport.ts';
import { notePusher, pusherOfBranch } from '../../host/ssh/pushers.ts';
import { errorText, ExitStatus, PaasError } from '../../lib/errors.ts';
import { flushDisk } from '../../lib/system/disk.ts';
import { removeForGood, writeAtomic } from '../../lib/system/files.ts';
import { Reporter } from '../../lib/text/reporter.ts';
import {
  type App,
  appExists,
  type AppState,
  listApps,
  readAppState,
  stateIfRenamed,
} from '../../state/app.ts';
import { typed } from '../../state/host.ts';
import { liveRecord } from '../../state/releases.ts';
import type { Change } from '../change/change.ts';
import { ensureSoundRepo } from '../change/sound-repo.ts';
import { extras } from '../interfaces/extras.ts';
import { changeApp, type ChangeRequest } from '../recovery/change-app.ts';
import { createIfMissing } from './create-destroy.ts';
import { deployCommit } from './deploy.ts';
import { preparePreviews, type PreviewUpdate, updatePreview } from './previews.ts';

const USUAL_BRANCHES = ['main', 'master'];

/** post-receive cannot fail a push, but this process can: git then fails too, and the recovery sets the refs back. */
export async function receivePush(request: ChangeRequest): Promise<void> {
  const { push, previews } = await changeApp(request, receiveAndDeploy);
  if (previews.length === 0) return;
  const failures: unknown[] = [];
  for (const update of previews)
    await updatePreview({ ...request, report: new Reporter(push.write) }, update).catch((error) =>
      failures.push(error),
    );
  await finish(request.app, push, failures);
}

/** The part that needs the app's lock. A push that has previews is left waiting for them. */
async function receiveAndDeploy(change: Change): Promise<{ push: ReceivedPush; previews: PreviewUpdate[] }> {
  const { app, signal } = change;
  const { repo } = app.paths;
  const isNew = await createIfMissing(app);
  await ensureSoundRepo(change);
  const { live, staged } = readAppState(app);
  const push = await receivePack({
    repo,
    hooks: app.host.paths.hooks,
    signal,
    isUnused: !live && staged === null,
  });
  let previews: PreviewUpdate[] = [];
  const failures: unknown[] = [];
  try {
    if (push.updates) {
      markSound(repo);
      const pushing = { ...change, report: new Reporter(push.write) };
      if (isNew) warnOfOldRemote(pushing);
      const ofPreviews = push.updates.filter(({ ref }) => ref.startsWith(PREVIEW_REFS));
      await handleBranches(
        pushing,
        push.updates.filter((update) => !ofPreviews.includes(update)),
      );
      previews = await preparePreviews(pushing, ofPreviews);
      removeForGood(pendingPushFile(repo));
    }
  } catch (error) {
    failures.push(error);
  }
  if (previews.length > 0 && failures.length === 0) return { push, previews };
  await finish(app, push, failures);
  removeForGood(pendingPushFile(repo));
  return { push, previews: [] };
}

async function finish(app: App, push: ReceivedPush, failures: unknown[]): Promise<void> {
  let status: number;
  try {
    for (const error of failures) push.write(errorText(error));
    const stays = failures.length > 0 && appExists(app) && readAppState(app).live;
    if (failures.length > 0)
      push.write(`The push was not deployed${stays ? `; ${app.name} stays on v${stays.release}` : ''}.\n`);
  } finally {
    status = await push.finish();
  }
  if (failures.length > 0 || status !== 0) throw new ExitStatus(status || 1);
}

/** A checkout or a CI job that has not heard of a rename would seem to deploy the renamed app. */
function warnOfOldRemote({ app, access, report }: Change): void {
  for (const other of listApps(app.host).filter(({ name }) => access.allows(name))) {
    if (stateIfRenamed(other)[0]?.formerNames?.some(({ name }) => name === app.name))
      report.warn(
        `${app.name} was renamed to ${other.name}, so this push makes a new app. For ${other.name}, change the end of the git remote.`,
      );
  }
}

/** Moves a branch to a commit that the repo has, and does what a push of that does. */
export async function pushOwn(change: Change, ref: string, commit: string): Promise<void> {
  const { repo } = change.app.paths;
  const update = { old: (await commitOf(repo, ref)) ?? '0', new: commit, ref };
  writeAtomic(pendingPushFile(repo), `${update.old} ${update.new} ${ref}\n`);
  await setRef(repo, ref, commit);
  markSound(repo);
  await handleBranches(change, [update]);
  removeForGood(pendingPushFile(repo));
}

/** The one that a setting names. */
export function chosenBranch(app: App, state: AppState): string | undefined {
  const chosen =
    state.config.PAAS_DEPLOY_BRANCH ?? liveRecord(app, state)?.release.environment.PAAS_DEPLOY_BRANCH;
  return chosen?.trim() || undefined;
}

export function deployBranch(app: App, state: AppState): string | undefined {
  return chosenBranch(app, state) ?? state.branch ?? undefined;
}

async function handleBranches(change: Change, updates: RefUpdate[]): Promise<void> {
  const { app, access, report } = change;
  const pushed = updates.filter((update) => update.ref.startsWith(HEADS) && !NO_COMMIT.test(update.new));
  const names = pushed.map(({ ref }) => ref.slice(HEADS.length));
  const branch =
    deployBranch(app, readAppState(app)) ?? USUAL_BRANCHES.find((name) => names.includes(name)) ?? names[0];
  const deployed = pushed.find(({ ref }) => ref === HEADS + branch);

  for (const update of updates) {
    if (update !== deployed) report.line(whyNotDeployed(app, update, branch ?? 'main', Boolean(deployed)));
  }
  const stored = updates.filter((update) => update !== deployed && update.ref.startsWith(HEADS));
  const commits = new Map(
    stored.map(({ ref, new: commit }) => [ref, NO_COMMIT.test(commit) ? undefined : commit]),
  );
  if (commits.size > 0) notePusher(app, access.key, commits);
  // git syncs no folder, and nothing before 2.36. A deploy flushes the disk anyway.
  if (!deployed || !branch) return flushDisk(app.paths.repo);
  setDefaultBranch(app.paths.repo, branch);
  await deployCommit(change, deployed.new, { branch });
}

function whyNotDeployed(app: App, update: RefUpdate, branch: string, brief: boolean): string {
  const name = update.ref.replace(/^refs\/(heads|tags)\//, '');
  if (NO_COMMIT.test(update.new)) {
    return `Deleted ${name}; nothing was deployed or stopped. To remove the app: ${typed(app.host, `destroy ${app.name}`)}`;
  }
  if (brief) return `Stored ${name}; only ${branch} deploys.`;
  const advice = `Stored ${name} and deployed nothing: ${app.name} deploys from ${branch}.\nTo deploy it: git push paas`;
  if (!update.ref.startsWith(HEADS)) return `${advice} '${name}^{commit}:${HEADS}${branch}'`;
  const setting = typed(app.host, `config:set ${app.name} PAAS_DEPLOY_BRANCH=${name}`);
  return `${advice} ${name}:${branch}\nTo always deploy from it: ${setting}`;
}

export async function redeploy(change: Change, noCache: boolean): Promise<void> {
  const { app } = change;
  await ensureSoundRepo(change);
  const state = readAppState(app);
  const [withoutCommit] = extras().builders.flatMap((method) => method.redeployOf(state) ?? []);
  if (withoutCommit) return withoutCommit(change);
  const branch = deployBranch(app, state);
  const commit =
    (branch && (await commitOf(app.paths.repo, HEADS + branch))) ?? liveRecord(app, state)?.commit;
  if (!branch || !commit)
    throw new PaasError(`${app.name} has no commit to deploy`, 'Deploy it with git push first.');
  setDefaultBranch(app.paths.repo, branch);
  await deployCommit(change, commit, {
    branch,
    noCache,
    pushedBy: pusherOfBranch(app, HEADS + branch, commit),
  });
}

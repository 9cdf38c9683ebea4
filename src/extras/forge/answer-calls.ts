import { join } from 'node:path';
import * as v from 'valibot';
import { attemptRelease } from '../../deploy/change/attempt.ts';
import type { Change } from '../../deploy/change/change.ts';
import { ensureSoundRepo } from '../../deploy/change/sound-repo.ts';
import { preparePreviews, type PreviewUpdate, updatePreview } from '../../deploy/flows/previews.ts';
import { pushOwn, redeploy } from '../../deploy/flows/push.ts';
import { changeApp } from '../../deploy/recovery/change-app.ts';
import { markSound } from '../../host/git/damage.ts';
import { commitOf, HEADS, PREVIEW_REFS } from '../../host/git/repo.ts';
import { Access, Denied } from '../../host/ssh/access.ts';
import { explain } from '../../lib/errors.ts';
import { start } from '../../lib/system/exec.ts';
import { ifUnlocked, tryLock, withLock } from '../../lib/system/lock.ts';
import { sleep, waitUntil } from '../../lib/system/wait.ts';
import { shortCommit } from '../../lib/text/format.ts';
import { silent } from '../../lib/text/reporter.ts';
import { type App, readAppState } from '../../state/app.ts';
import { audit } from '../../state/audit.ts';
import { type Host, paasCommand } from '../../state/host.ts';
import { readState, writeState } from '../../state/store.ts';
import { readWebhook, readWebhookSource, type WebhookSource } from '../../state/webhooks.ts';
import { parseAddress } from './address.ts';
import type { ForgeCall } from './calls.ts';
import { followedBranch, ownRef, requireRef } from './deploy-from.ts';
import { fetchCommit, listRemote } from './fetch.ts';
import { hasCalls, lastCalledAt, nudge, sortQueue, withCalls } from './queue.ts';

/** A burst is over after so long without a call, or at the latest after the second time. */
const [QUIET_MS, LONGEST_BURST_MS] = [1000, 10_000];
const RETRY_AFTER_MS = 3000;

const LastCall = v.object({ time: v.string(), outcome: v.string() });
export const readLastCall = (app: App): v.InferOutput<typeof LastCall> | undefined =>
  readState(app.paths.lastCall, LastCall);

/** Starts a process for each app that has been called, so that one build holds up no other app. */
export function startWorkers(host: Host): void {
  for (const { name } of sortQueue(host))
    start(paasCommand(host, 'answer-calls', name), { detached: true, cwd: '/', stdio: 'ignore' })
      .on('error', () => {})
      .unref();
}

const lockOf = (app: App, name: 'working' | 'next'): string =>
  join(app.host.paths.activity, `${app.name}.calls-${name}.lock`);

/** For the chores. A power cut, or the end of `paas serve`, may have come between a call and its deploy. */
export async function resumeCalls(app: App): Promise<void> {
  const webhook = readWebhook(app);
  if (webhook && hasCalls(app, webhook.id))
    await ifUnlocked(lockOf(app, 'working'), 0, async () => nudge(app, webhook.id));
}

/** One process works and one waits. That one will find all that has come by then, so a third is not needed. */
export async function answerCalls(app: App): Promise<void> {
  const leaveLine = await tryLock(lockOf(app, 'next'), 0);
  if (!leaveLine) return;
  await withLock(lockOf(app, 'working'), async () => {
    await waitUntil(() => Date.now() - lastCalledAt(app) > QUIET_MS, {
      timeoutMs: LONGEST_BURST_MS,
      pauseMs: 100,
    });
    leaveLine();
    const source = readWebhookSource(app);
    if (source) await withCalls(app, (calls) => answerAll(app, source, calls));
  });
}

/** What came of it, in words, and what is left to do for a preview once the app is free again. */
interface Outcome {
  said: string;
  previews?: PreviewUpdate[];
}

type Work = (change: Change) => Promise<Outcome>;

async function answerAll(app: App, source: WebhookSource, calls: ForgeCall[]): Promise<void> {
  const ofApp = calls.filter((call) => call.kind !== 'pull-request');
  if (ofApp.length > 0)
    await carryOut(app, source, '', async (change) => ({ said: await followRepo(change, source, ofApp) }));
  for (const call of calls) {
    if (call.kind === 'pull-request')
      await carryOut(app, source, `pr-${call.number}`, (change) => followPullRequest(change, source, call));
  }
}

async function carryOut(app: App, source: WebhookSource, detail: string, work: Work): Promise<void> {
  const access = Access.ofWebhook(app, source.key);
  const finish = audit(app.host, { key: access.key, command: 'webhook:call', app: app.name, detail });
  const allowed: Work = async (change) => {
    if (!readWebhook(app)) return { said: 'nothing: the webhook is gone' };
    await orRecordFailure(change, async () => assertMakerHasAccess(app, source));
    return work(change);
  };
  const request = { app, access, report: silent, what: 'webhook' };
  const whole = async (): Promise<string> => {
    const { said, previews = [] } = await changeApp(request, allowed);
    for (const update of previews) await updatePreview(request, update);
    return said;
  };
  const outcome = await whole().then(
    (said) => (finish('ok'), said),
    (error: unknown) => (
      finish(error instanceof Denied ? 'denied' : 'failed'),
      `failed: ${explain(error).message}`
    ),
  );
  if (readWebhook(app)) writeState(app.paths.lastCall, { time: new Date().toISOString(), outcome });
}

function assertMakerHasAccess(app: App, { key }: WebhookSource): void {
  if (Access.stillAllows(app, key)) return;
  throw new Denied(
    `the key ${key}, which made the webhook, has no access any more`,
    'Run webhook:create again, with your own.',
  );
}

/** Nobody is watching, so what fails before there is a release gets a line in `releases`, and an alert, all the same. */
async function orRecordFailure<T>(change: Change, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    const intent = {
      summary: 'Fetch for a webhook',
      commit: '',
      previous: readAppState(change.app).live?.release ?? null,
    };
    return attemptRelease(change, intent, () => Promise.reject(explain(error)));
  }
}

/** A forge calls only once, so one hiccup must not cost the deploy. */
const patiently = <T>(change: Change, work: () => Promise<T>): Promise<T> =>
  orRecordFailure(change, () => work().catch(() => sleep(RETRY_AFTER_MS).then(work)));

async function followRepo(change: Change, { repo }: WebhookSource, calls: ForgeCall[]): Promise<string> {
  const { app } = change;
  const { containers } = readAppState(app);
  if (containers?.kind === 'image') {
    if (!containers.reference) return 'nothing: its image came from a file, and has no tag to pull';
    await redeploy(change, false);
    return `deployed ${containers.reference}`;
  }
  const pushed = calls.flatMap((call) => (call.kind === 'push' ? [call.branch] : []));
  if (!repo) return 'nothing: the webhook has no repo, and the app no image';
  if (pushed.length === 0) return 'nothing: it was no push to a branch';
  const address = parseAddress(repo);
  await ensureSoundRepo(change);
  const remote = await patiently(change, () => listRemote(change, address));
  const branch = followedBranch(app, remote);
  if (!pushed.some((name) => name === null || name === branch))
    return `nothing: only ${branch ?? 'its default branch'} deploys`;
  const wanted = await orRecordFailure(change, async () =>
    requireRef(address, remote, branch && HEADS + branch),
  );
  const ref = ownRef(app, remote);
  if (readAppState(app).live && remote.refs[wanted] === (await commitOf(app.paths.repo, ref)))
    return `nothing: ${branch} has not changed`;
  const commit = await patiently(change, () => fetchCommit(change, address, remote, wanted));
  await pushOwn(change, ref, commit);
  return `deployed ${shortCommit(commit)} of ${branch}`;
}

async function followPullRequest(
  change: Change,
  { repo }: WebhookSource,
  { number, branch }: Extract<ForgeCall, { kind: 'pull-request' }>,
): Promise<Outcome> {
  const ref = `${PREVIEW_REFS}pr-${number}`;
  await ensureSoundRepo(change);
  const deployed = await commitOf(change.app.paths.repo, ref);
  const moveTo = (commit: string): Promise<PreviewUpdate[]> =>
    preparePreviews(change, [{ ref, old: deployed ?? '0', new: commit }]);
  if (!repo || (!branch && !deployed)) return { said: `nothing: pr-${number} has no preview` };
  if (!branch) return { said: `removed the preview of pr-${number}`, previews: await moveTo('0') };
  const address = parseAddress(repo);
  const remote = await patiently(change, () => listRemote(change, address));
  // Only a branch of the repo itself, whatever the payload says: the forge also keeps the commits of forks there.
  const head = remote.refs[HEADS + branch];
  if (!head) return { said: `nothing: the repo has no branch for pr-${number}` };
  if (head === deployed) return { said: `nothing: pr-${number} has not changed` };
  const commit = await patiently(change, () => fetchCommit(change, address, remote, HEADS + branch));
  markSound(change.app.paths.repo);
  return { said: `deployed ${shortCommit(commit)} of ${branch}`, previews: await moveTo(commit) };
}

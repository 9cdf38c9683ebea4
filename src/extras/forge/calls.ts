import type { IncomingHttpHeaders } from 'node:http';
import * as v from 'valibot';
import { NO_COMMIT } from '../../host/git/repo.ts';
import { PaasError } from '../../lib/errors.ts';
import { Count } from '../../state/names.ts';
import { payloadOf } from './signature.ts';

const Branch = v.pipe(v.string(), v.regex(/^[^\s\0]{1,255}$/));

/** All that is taken from a payload. It names no repo and no commit: those come from the record, and from a fetch. */
export const ForgeCall = v.variant('kind', [
  /** Without a branch, the caller did not say what has changed. */
  v.object({ kind: v.literal('push'), branch: v.nullable(Branch) }),
  /** Without a branch, it is closed. */
  v.object({ kind: v.literal('pull-request'), number: Count, branch: v.nullable(Branch) }),
  /** Such as a tag or a package, which matters only to an image app. */
  v.object({ kind: v.literal('other') }),
]);
export type ForgeCall = v.InferOutput<typeof ForgeCall>;

/** A call, or why there is nothing to do. */
export type Reading = ForgeCall | string;

const Repo = v.nullish(v.object({ id: v.optional(v.number()), full_name: v.optional(v.string()) }));

const PullRequest = v.object({
  action: v.optional(v.string()),
  number: v.optional(Count),
  repository: Repo,
  pull_request: v.object({
    number: v.optional(Count),
    state: v.optional(v.string()),
    head: v.object({ ref: Branch, repo: Repo }),
    base: v.optional(v.object({ repo: Repo })),
  }),
});

const MergeRequest = v.object({
  object_attributes: v.object({
    iid: Count,
    state: v.optional(v.string()),
    action: v.optional(v.string()),
    source_branch: Branch,
    source_project_id: v.nullable(v.number()),
    target_project_id: v.number(),
  }),
});

const EVENT_HEADERS = ['x-forgejo-event', 'x-gitea-event', 'x-github-event', 'x-gitlab-event'];
const ENDS = /^(closed?|merged?)$/;
const MAY_BRING_COMMITS = /^((re)?open(ed)?|synchronized?|update)$/;

interface Proposal {
  number: number | undefined;
  branch: string;
  isFromFork: boolean;
  action: string | undefined;
  state: string | undefined;
}

function proposalIn(payload: unknown): Proposal | undefined {
  if (v.is(MergeRequest, payload)) {
    const { iid, source_branch, source_project_id, target_project_id, action, state } =
      payload.object_attributes;
    return {
      number: iid,
      branch: source_branch,
      isFromFork: source_project_id !== target_project_id,
      action,
      state,
    };
  }
  if (!v.is(PullRequest, payload)) return undefined;
  const { head, base, state, number = payload.number } = payload.pull_request;
  const [from, to] = [head.repo, base?.repo ?? payload.repository];
  const matches = (['id', 'full_name'] as const).flatMap((name) =>
    from?.[name] && to?.[name] ? from[name] === to[name] : [],
  );
  return {
    number,
    branch: head.ref,
    isFromFork: matches.length === 0 || matches.includes(false),
    action: payload.action,
    state,
  };
}

function readProposal(payload: unknown, previews: boolean): Reading {
  const proposal = proposalIn(payload);
  if (proposal?.number === undefined) throw new PaasError('this is no pull request that paas can read');
  const { number, branch, isFromFork, action = 'update', state = '' } = proposal;
  if (isFromFork) return 'a pull request from a fork gets no preview';
  // Also without previews, for one that is left from when there were some.
  if (ENDS.test(action) || ENDS.test(state)) return { kind: 'pull-request', number, branch: null };
  if (!previews) return 'this webhook was made without --previews';
  return MAY_BRING_COMMITS.test(action) ? { kind: 'pull-request', number, branch } : 'this brings no commits';
}

function parsePayload(body: Buffer): Record<string, unknown> {
  try {
    const payload: unknown = JSON.parse(payloadOf(body).toString().trim() || '{}');
    return v.parse(v.record(v.string(), v.unknown()), payload);
  } catch {
    throw new PaasError('the body is not a JSON object');
  }
}

/** For a request whose signature is right. */
export function readCall(headers: IncomingHttpHeaders, body: Buffer, previews: boolean): Reading {
  const payload = parsePayload(body);
  const event =
    EVENT_HEADERS.map((name) => headers[name]).find(Boolean) ??
    (proposalIn(payload) ? 'pull_request' : 'push');
  if (event === 'ping') return 'the secret is right';
  if (event === 'pull_request' || event === 'Merge Request Hook') return readProposal(payload, previews);
  if (event !== 'push' && event !== 'Push Hook') return { kind: 'other' };
  const { ref, after, deleted } = payload;
  if (ref === undefined) return { kind: 'push', branch: null };
  if (deleted === true || (typeof after === 'string' && NO_COMMIT.test(after)))
    return 'a deletion deploys nothing';
  const branch = typeof ref === 'string' ? /^refs\/heads\/(.*)$/.exec(ref)?.[1] : undefined;
  return v.is(Branch, branch) ? { kind: 'push', branch } : { kind: 'other' };
}

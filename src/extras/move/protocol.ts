import { createInterface } from 'node:readline';
import * as v from 'valibot';
import { HostSettings } from '../../state/host.ts';
import { AppName } from '../../state/names.ts';

// Each step of a move is a `paas move-step NAME`, which reads one line of JSON and ends its output with another.

/** On the old server. Started again before the commit, it undoes the move. */
export const MOVE_UNIT = 'paas-move.service';

/** The new server stops a trial when it has not heard from the old one for this long. */
export const LEASE_MS = 20_000;
export const HEARTBEAT_MS = 2000;
/** A heartbeat may be under way for almost a lease, and then renews it. */
export const LEASE_IS_OVER_MS = 2 * LEASE_MS + 5000;

/** An app as the old server has last seen it. */
export const Surveyed = v.object({
  name: AppName,
  isAsleep: v.boolean(),
  /** What nginx answered for its front page. */
  status: v.optional(v.number()),
  /** Set if it was failing already. */
  fault: v.optional(v.string()),
});
export type Surveyed = v.InferOutput<typeof Surveyed>;

export const Apps = v.object({ apps: v.array(Surveyed), rebuilds: v.boolean() });
export type Apps = v.InferOutput<typeof Apps>;

/** What the laptop tells the new server. */
export const Invitation = v.object({
  /** Whose login the old server uses, and its key. */
  user: v.string(),
  publicKey: v.pipe(v.string(), v.regex(/^ssh-ed25519 [\w+/=]+$/)),
  settings: HostSettings,
  /** In base64. */
  dnsHook: v.optional(v.string()),
});
export type Invitation = v.InferOutput<typeof Invitation>;

const Word = v.pipe(v.string(), v.regex(/^[\w.:@-]+$/));

/** What the laptop tells the old server. The names are as the user typed them. */
export const Order = v.object({
  from: v.string(),
  to: v.string(),
  address: v.pipe(v.string(), v.ip()),
  port: Word,
  user: Word,
  hostKeys: v.array(v.string()),
  rebuilds: v.boolean(),
});
export type Order = v.InferOutput<typeof Order>;

const ANSWER = 'paas-answer ';

export const answerLine = (answer: unknown): string => `${ANSWER}${JSON.stringify(answer ?? null)}`;

/** Gives `onLine` what a step prints, and returns its answer. */
export async function readAnswer(
  output: NodeJS.ReadableStream,
  onLine: (line: string) => void,
): Promise<unknown> {
  let answer: unknown;
  for await (const line of createInterface(output)) {
    if (line.startsWith(ANSWER)) answer = JSON.parse(line.slice(ANSWER.length));
    else onLine(line);
  }
  return answer;
}

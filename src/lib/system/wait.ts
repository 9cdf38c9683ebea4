import { performance } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';

export { sleep };

interface WaitOptions {
  timeoutMs?: number;
  signal?: AbortSignal;
  /** The first pause; later ones grow with the time already waited, up to 250 ms. */
  pauseMs?: number;
}

/** Polls until the condition holds (true) or time runs out (false). */
export async function waitUntil(
  condition: () => boolean | Promise<boolean>,
  { timeoutMs = Infinity, signal, pauseMs = 10 }: WaitOptions = {},
): Promise<boolean> {
  const began = Date.now();
  while (!(await condition())) {
    signal?.throwIfAborted();
    const waited = Date.now() - began;
    if (waited >= timeoutMs) return false;
    await sleep(Math.max(pauseMs, Math.min(waited / 40, 250)));
  }
  return true;
}

/** Like Promise.all, except that a failure leaves nothing still running. */
export async function both<One, Other>(one: Promise<One>, other: Promise<Other>): Promise<[One, Other]> {
  await Promise.allSettled([one, other]);
  return [await one, await other];
}

/** Does `work` for each item, in order and for at most `limit` at a time. */
export async function forEachAtMost<T>(
  limit: number,
  items: T[],
  work: (item: T) => Promise<void>,
): Promise<void> {
  const queue = items.values();
  const worker = async (): Promise<void> => {
    for (const item of queue) await work(item);
  };
  await Promise.all(Array.from({ length: limit }, worker));
}

/** Node starts in less than half of this on a usual server. */
const USUAL_START_MS = 100;
const MOST = 12;

/** A time limit for our own steps, longer on a machine that was slow or busy when this process started. */
export function patience(usualMs: number): number {
  const slowness = performance.nodeTiming.bootstrapComplete / USUAL_START_MS;
  return usualMs * Math.min(Math.max(Math.round(slowness), 1), MOST);
}

export const ranOutAfter = (ms: number): string => `time ran out after ${Math.round(ms / 1000)} s`;

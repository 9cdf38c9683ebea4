import { statSync } from 'node:fs';
import { join } from 'node:path';
import { linesBackwards } from '../../../lib/system/log-tail.ts';
import type { App } from '../../../state/app.ts';
import type { Sample } from './ring.ts';

/** nginx escapes every quote within a field. */
const LINE = /^(\S+) [^"]*"[^"]*" (\d{3}) \d+ (\d+\.\d+) /;
/** Each of nginx's workers holds its lines back for a second. */
const DISORDER_MS = 5000;
const WEB_SOCKET = 101;

export interface LoggedRequest {
  /** When it ended, in whole seconds. */
  time: number;
  status: number;
  ms: number;
}

export type Traffic = Pick<Sample, 'requests' | 'errors' | 'p50Ms' | 'p95Ms'>;

export function parseRequest(line: string): LoggedRequest | undefined {
  const [, date = '', status, seconds] = LINE.exec(line) ?? [];
  const time = Date.parse(date);
  return time ? { time, status: Number(status), ms: Math.round(Number(seconds) * 1000) } : undefined;
}

/** Newest first. */
export function* requestsSince(app: App, since: number): Iterable<LoggedRequest> {
  const file = join(app.paths.logs, 'access.log');
  const stats = statSync(file, { throwIfNoEntry: false });
  if (!stats || stats.mtimeMs < since) return;
  for (const line of linesBackwards(file, stats.size)) {
    const request = parseRequest(line);
    if (request && request.time < since - DISORDER_MS) return;
    if (request && request.time >= since) yield request;
  }
}

export function summarize(requests: LoggedRequest[]): Traffic {
  // The time of a WebSocket is how long it was open.
  const times = Uint32Array.from(
    requests.filter(({ status }) => status !== WEB_SOCKET),
    ({ ms }) => ms,
  ).sort();
  const within = (percent: number): number => times[Math.ceil((times.length * percent) / 100) - 1] ?? 0;
  const errors = requests.filter(({ status }) => status >= 500).length;
  return { requests: requests.length, errors, p50Ms: within(50), p95Ms: within(95) };
}

import { createInterface } from 'node:readline';
import type { App } from '../../state/app.ts';
import { findUser } from '../../system/accounts.ts';
import { start } from '../../system/exec.ts';
import type { LogLine, LogQuery } from '../supervisor.ts';
import { appUser } from './names.ts';

interface Entry {
  __CURSOR: string;
  __REALTIME_TIMESTAMP: string;
  SYSLOG_IDENTIFIER?: string;
  /** Bytes when it is not plain text. */
  MESSAGE?: string | number[] | null;
}

/** Selects by uid, which no app can forge and which also covers units that start later. */
export async function* journalLines(app: App, query: LogQuery): AsyncIterable<LogLine> {
  const user = findUser(appUser(app));
  if (!user) return;
  const match = [`_UID=${user.uid}`, '_TRANSPORT=stdout'];
  const since = `--since=@${(query.since / 1000).toFixed(3)}`;

  const past: LogLine[] = [];
  let newest: string | undefined;
  for await (const entry of entries(['--reverse', ...match])) {
    const line = toLine(entry);
    // An earlier app may have had this uid.
    if (line.time < query.since) break;
    newest ??= entry.__CURSOR;
    if (past.length >= query.count) break;
    if (query.matches(line)) past.push(line);
  }
  yield* past.reverse();

  if (!query.followUntil) return;
  const from = newest ? `--after-cursor=${newest}` : since;
  for await (const entry of entries(['--follow', '--no-tail', from, ...match], query.followUntil)) {
    const line = toLine(entry);
    if (query.matches(line)) yield line;
  }
}

async function* entries(args: string[], signal?: AbortSignal): AsyncIterable<Entry> {
  const format = ['--quiet', '--all', '--output=json', '--output-fields=MESSAGE,SYSLOG_IDENTIFIER'];
  const child = start(['journalctl', ...format, ...args], { stdio: ['ignore', 'pipe', 'inherit'], signal });
  child.on('error', () => {});
  if (!child.stdout) return;
  try {
    for await (const line of createInterface(child.stdout)) {
      if (line.endsWith('}')) yield JSON.parse(line) as Entry;
    }
  } finally {
    child.kill();
  }
}

function toLine({ __REALTIME_TIMESTAMP, SYSLOG_IDENTIFIER = '', MESSAGE }: Entry): LogLine {
  const text = Array.isArray(MESSAGE) ? Buffer.from(MESSAGE).toString() : (MESSAGE ?? '');
  return { time: Number(__REALTIME_TIMESTAMP) / 1000, instance: SYSLOG_IDENTIFIER, text };
}

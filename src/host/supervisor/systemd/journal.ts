import { createInterface } from 'node:readline';
import { start } from '../../../lib/system/exec.ts';
import type { App } from '../../../state/app.ts';
import { describeMemoryKill } from '../memory-kills.ts';
import {
  droppedNotice,
  type LogLine,
  type LogQuery,
  MAX_LINE_BYTES,
  type MemoryKill,
} from '../supervisor.ts';
import { killsSinceBoot } from './memory.ts';
import { type UidPeriod, uidPeriods } from './uids.ts';

const FIELDS = 'MESSAGE,UNIT,SYSLOG_IDENTIFIER,_UID,_SYSTEMD_UNIT,_STREAM_ID,_LINE_BREAK,_TRANSPORT';
const DROPPED = ['MESSAGE_ID=a596d6fe7bfa4994828e72309e95d61e', '_TRANSPORT=driver'];
/** What systemd says when the kernel has killed a process of a unit. */
const OUT_OF_MEMORY = ['MESSAGE_ID=fe6faa94e7774663a0da52717891d8ef', '_PID=1'];
const OUR_UNIT = /paas-(?:app|cron)-([a-z0-9-]+)@(\S+)\.service$/;
/** journald cuts a line into pieces of this size, and strips the spaces at the end of each. */
const PIECE_BYTES = 48 * 1024;
/** How many lines of other processes may lie between two pieces of one line. */
const LOOK_BACK = 200;

interface Entry {
  __CURSOR: string;
  __REALTIME_TIMESTAMP: string;
  _TRANSPORT: string;
  _UID?: string;
  /** The one that systemd speaks of. */
  UNIT?: string;
  _SYSTEMD_UNIT?: string;
  _STREAM_ID?: string;
  _LINE_BREAK?: string;
  SYSLOG_IDENTIFIER?: string;
  /** Bytes when it is not plain text. */
  MESSAGE?: string | number[] | null;
}

/** The entries of one line, oldest first. */
type Pieces = [Entry, ...Entry[]];

const timeOf = (entry: Entry): number => Number(entry.__REALTIME_TIMESTAMP) / 1000;
const goesOn = (entry: Entry): boolean => entry._LINE_BREAK === 'line-max';
const hasRoom = (pieces: Entry[]): boolean => pieces.length * PIECE_BYTES < MAX_LINE_BYTES;

/** Selects by uid, which no app can forge and which also covers units that start later. */
export async function* journalLines(app: App, query: LogQuery): AsyncIterable<LogLine> {
  const periods = uidPeriods(app);
  if (periods.length === 0) return;
  const match = [
    ...periods.map(({ uid }) => `_UID=${uid}`),
    '_TRANSPORT=stdout',
    '+',
    ...DROPPED,
    '+',
    ...OUT_OF_MEMORY,
  ];
  const since = `--since=@${(query.since / 1000).toFixed(3)}`;

  let newest: string | undefined;
  async function* ownBackwards(): AsyncIterable<Entry> {
    for await (const entry of entries(['--reverse', ...match])) {
      // An earlier app may have had this name and uid.
      if (timeOf(entry) < query.since) return;
      newest ??= entry.__CURSOR;
      if (isOwn(app, periods, entry)) yield entry;
    }
  }
  const past: LogLine[] = [];
  for await (const line of joinedBackwards(app, ownBackwards())) {
    if (past.length >= query.count) break;
    if (query.matches(line)) past.push(line);
  }
  yield* past.reverse();

  if (!query.followUntil) return;
  const from = newest ? `--after-cursor=${newest}` : since;
  const unfinished = new Map<string | undefined, Entry[]>();
  for await (const entry of entries(['--follow', '--no-tail', from, ...match], query.followUntil)) {
    if (!isOwn(app, periods, entry)) continue;
    const pieces = [...(unfinished.get(entry._STREAM_ID) ?? []), entry] as Entry[] as Pieces;
    unfinished.delete(entry._STREAM_ID);
    if (goesOn(entry) && hasRoom(pieces)) unfinished.set(entry._STREAM_ID, pieces);
    else yield* [toLine(app, pieces)].filter(query.matches);
  }
}

/** This runs every minute, and most servers never run out. */
export async function memoryKills(since: number): Promise<MemoryKill[]> {
  const kills: MemoryKill[] = [];
  if (killsSinceBoot() === 0) return kills;
  for await (const entry of entries(['--boot', `--since=@${Math.floor(since / 1000)}`, ...OUT_OF_MEMORY])) {
    const kill = asMemoryKill(entry);
    if (kill) kills.push(kill);
  }
  return kills;
}

/** Only systemd's own entries have a UNIT, since a line of output cannot set one. */
function asMemoryKill(entry: Entry): MemoryKill | undefined {
  const [, app, instance = ''] = OUR_UNIT.exec(entry.UNIT ?? '') ?? [];
  return app ? { time: timeOf(entry), app, instance } : undefined;
}

function isOwn(app: App, periods: UidPeriod[], entry: Entry): boolean {
  if (entry.UNIT) return asMemoryKill(entry)?.app === app.name;
  if (entry._TRANSPORT === 'driver') return OUR_UNIT.exec(String(entry.MESSAGE))?.[1] === app.name;
  // The unit is missing when the process was gone before journald looked.
  const named = OUR_UNIT.exec(entry._SYSTEMD_UNIT ?? '')?.[1];
  const time = timeOf(entry);
  return periods.some(
    ({ uid, from, until, name = app.name }) =>
      (named ?? name) === name && String(uid) === entry._UID && from <= time && time <= until,
  );
}

async function* joinedBackwards(app: App, newestFirst: AsyncIterable<Entry>): AsyncIterable<LogLine> {
  const waiting: Pieces[] = [];
  for await (const entry of newestFirst) {
    const rest = goesOn(entry) && waiting.findLast(([first]) => first._STREAM_ID === entry._STREAM_ID);
    if (rest && hasRoom(rest)) rest.unshift(entry);
    else waiting.push([entry]);
    if (waiting.length > LOOK_BACK) yield* waiting.splice(0, 1).map((pieces) => toLine(app, pieces));
  }
  yield* waiting.map((pieces) => toLine(app, pieces));
}

async function* entries(args: string[], signal?: AbortSignal): AsyncIterable<Entry> {
  const format = ['--quiet', '--all', '--output=json', `--output-fields=${FIELDS}`];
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

function toLine(app: App, pieces: Pieces): LogLine {
  const [first] = pieces;
  const kill = asMemoryKill(first);
  if (kill) {
    const { time, instance } = kill;
    return { time, instance, text: `paas: a process ${describeMemoryKill(app, instance)}` };
  }
  const parts = pieces.flatMap(({ MESSAGE }, index) => {
    const bytes = Buffer.from(MESSAGE ?? '');
    const stripped = index < pieces.length - 1 ? PIECE_BYTES - bytes.length : 0;
    // A much shorter piece means that the server has another LineMax.
    return [bytes, Buffer.alloc(stripped > 0 && stripped < 1024 ? stripped : 0, ' ')];
  });
  const [time, text] = [timeOf(first), Buffer.concat(parts).toString()];
  if (first._TRANSPORT !== 'driver') return { time, instance: first.SYSLOG_IDENTIFIER ?? '', text };
  const count = Number(/\d+/.exec(text)?.[0]);
  return {
    time,
    instance: OUR_UNIT.exec(text)?.[2] ?? '',
    text: droppedNotice(count, "by journald's rate limit"),
  };
}

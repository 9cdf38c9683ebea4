import { readFileSync } from 'node:fs';
import * as v from 'valibot';
import { tryExec } from '../system/exec.ts';

const ZONE_FOLDER = '/usr/share/zoneinfo';
const ZONE_NAME = /^[A-Z][\w+-]*(\/[\w+-]+){0,2}$/;
const YEARS_AHEAD = 12;

const Milliseconds = v.pipe(v.number(), v.safeInteger());

/** A time zone as plain data. Offsets are what a wall clock is ahead of UTC. */
export const Zone = v.object({
  /** Null for the server's own. */
  name: v.nullable(v.pipe(v.string(), v.regex(ZONE_NAME))),
  offset: Milliseconds,
  changes: v.array(v.object({ at: Milliseconds, from: Milliseconds, to: Milliseconds })),
});

export type Zone = v.InferOutput<typeof Zone>;

export function isKnownZone(name: string): boolean {
  try {
    return ZONE_NAME.test(name) && readFileSync(`${ZONE_FOLDER}/${name}`, 'latin1').startsWith('TZif');
  } catch {
    return false;
  }
}

/** From the system's tables, which systemd follows too; Node's own are as old as its release. */
export async function loadZone(wanted: string | undefined, now = new Date()): Promise<Zone> {
  const name = wanted && isKnownZone(wanted) ? wanted : null;
  const years = `${now.getUTCFullYear() - 1},${now.getUTCFullYear() + YEARS_AHEAD}`;
  const listed = await tryExec([
    'zdump',
    '-i',
    '-c',
    years,
    name ?? (process.env.TZ || '/etc/localtime'),
  ]).then(
    ({ stdout }) => stdout.toString(),
    () => '',
  );
  const [first, ...later] = listed.matchAll(/^(\S+)\t(\S+)\t([+-])(\d\d)(\d\d)?/gm);
  if (!first) return { name, offset: -now.getTimezoneOffset() * 60_000, changes: [] };
  const offsetOf = ([, , , sign, hours, minutes = '0']: string[]): number =>
    Number(`${sign}1`) * (Number(hours) * 60 + Number(minutes)) * 60_000;
  const changes = later.map((row, index) => ({
    at: Date.parse(`${row[1]}T${`${row[2]}:00:00`.slice(0, 8)}Z`) - offsetOf(row),
    from: offsetOf(later[index - 1] ?? first),
    to: offsetOf(row),
  }));
  return { name, offset: offsetOf(first), changes: changes.filter(({ from, to }) => from !== to) };
}

export function offsetAt({ offset, changes }: Zone, time: number): number {
  return changes.findLast(({ at }) => at <= time)?.to ?? offset;
}

/** Whether clocks agree from now on, whatever the zones are called. */
export function keepsSameTime(one: Zone, other: Zone, now = Date.now()): boolean {
  const moments = [now, ...[...one.changes, ...other.changes].map(({ at }) => at).filter((at) => at > now)];
  return moments.every((time) => offsetAt(one, time) === offsetAt(other, time));
}

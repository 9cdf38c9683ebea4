import * as v from 'valibot';
import { offsetAt, type Zone } from './zone.ts';

const numbers = (min: number, max: number): v.GenericSchema<number[]> =>
  v.array(v.pipe(v.number(), v.integer(), v.minValue(min), v.maxValue(max)));

/** A schedule as plain numbers. A date is due if it is in `days` or in `weekdays`. */
export const Calendar = v.object({
  minutes: numbers(0, 59),
  hours: numbers(0, 23),
  months: numbers(1, 12),
  days: numbers(1, 31),
  weekdays: numbers(0, 6),
});

export type Calendar = v.InferOutput<typeof Calendar>;

const WEEKDAYS = ['Sun', 'Mon', 'Tue', 'Wed', 'Thu', 'Fri', 'Sat'];

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
/** The 29th of February can be eight years away. */
const LONGEST_WAIT = 9 * 366 * 24 * HOUR;

/** `wall` is a reading of the clock, held as if it were UTC. */
function isDueHour({ hours, months, days, weekdays }: Calendar, wall: number): boolean {
  const date = new Date(wall);
  return (
    (days.includes(date.getUTCDate()) || weekdays.includes(date.getUTCDay())) &&
    months.includes(date.getUTCMonth() + 1) &&
    hours.includes(date.getUTCHours())
  );
}

const matches = (calendar: Calendar, wall: number): boolean =>
  calendar.minutes.includes(new Date(wall).getUTCMinutes()) && isDueHour(calendar, wall);

const minutesBetween = (from: number, to: number): number[] =>
  Array.from({ length: Math.max((to - from) / MINUTE, 0) }, (_, index) => from + index * MINUTE);

/**
 * As in Debian's cron: a job for set hours runs when clocks jump over its time, and not again when they repeat it.
 * One for every hour follows the time that really passes. `time` is the start of a minute.
 */
export function isDue(calendar: Calendar, zone: Zone, time: number): boolean {
  const change = calendar.hours.length < 24 && zone.changes.findLast(({ at }) => at <= time);
  if (change && time < change.at + change.from - change.to) return false;
  const wall = time + offsetAt(zone, time);
  const skipped = change && time === change.at ? minutesBetween(time + change.from, wall) : [];
  return [wall, ...skipped].some((reading) => matches(calendar, reading));
}

export function nextRun(calendar: Calendar, zone: Zone, after: number): number | undefined {
  for (let time = (Math.floor(after / MINUTE) + 1) * MINUTE; time < after + LONGEST_WAIT;) {
    if (isDue(calendar, zone, time)) return time;
    const wall = time + offsetAt(zone, time);
    const step = isDueHour(calendar, wall) ? MINUTE : HOUR - (wall % HOUR);
    const from = time;
    time = Math.min(time + step, zone.changes.find(({ at }) => at > from)?.at ?? Infinity);
  }
  return undefined;
}

/** Within one OnCalendar value systemd needs day and weekday both, so "either" takes two. */
export function onCalendar(calendar: Calendar, zone: Zone): string[] {
  const { minutes, hours, months, days, weekdays } = calendar;
  const time = `${hours.join()}:${minutes.join()}:00${zone.name ? ` ${zone.name}` : ''}`;
  return [
    ...(days.length > 0 ? [`*-${months.join()}-${days.join()} ${time}`] : []),
    ...(weekdays.length > 0
      ? [`${weekdays.map((day) => WEEKDAYS[day]).join()} *-${months.join()}-* ${time}`]
      : []),
    ...zone.changes.flatMap((change) => aroundChange(calendar, zone, change)),
  ];
}

/** systemd passes over the times that a change of clocks skips or repeats, so these are named in UTC. */
function aroundChange(calendar: Calendar, zone: Zone, { at, from, to }: Zone['changes'][number]): string[] {
  const shift = Math.abs(to - from);
  const due = minutesBetween(at - shift, at + shift).filter((time) => isDue(calendar, zone, time));
  const byHour = new Map<string, string[]>();
  for (const text of due.map((time) => new Date(time).toISOString().replace('T', ' ')))
    byHour.set(text.slice(0, 13), [...(byHour.get(text.slice(0, 13)) ?? []), text.slice(14, 16)]);
  return [...byHour].map(([hour, minutes]) => `${hour}:${minutes.join()}:00 UTC`);
}

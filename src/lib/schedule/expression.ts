import { Cron, CronPattern } from 'croner';
import { Expected } from '../errors.ts';
import type { Calendar } from './calendar.ts';

const MACROS: Record<string, string> = {
  '@hourly': '0 * * * *',
  '@daily': '0 0 * * *',
  '@midnight': '0 0 * * *',
  '@weekly': '0 0 * * 0',
  '@monthly': '0 0 1 * *',
  '@yearly': '0 0 1 1 *',
  '@annually': '0 0 1 1 *',
};
const HIGHEST = [59, 23, 31, 12, 6];
const NAMES = /jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|sun|mon|tue|wed|thu|fri|sat/gi;

/** Checks a schedule, and returns it as five plain fields. */
export function normalizeSchedule(text: string): string {
  const fields = ((Object.hasOwn(MACROS, text) && MACROS[text]) || text).replaceAll('?', '*').split(/\s+/);
  // croner also knows L, W and #, which systemd's timers could not follow.
  if (fields.length !== 5 || fields.some((field) => !/^[\d*,/-]+$/.test(field.replace(NAMES, '1')))) {
    throw new Expected('five fields: minute, hour, day of month, month and day of week');
  }
  const schedule = fields
    .map((field, index) => field.replace(/(?<=^|,)(\d+)\//g, `$1-${HIGHEST[index]}/`))
    .join(' ');
  let next: Date | null;
  try {
    next = new Cron(schedule).nextRun();
  } catch (error) {
    throw new Expected(`valid (${(error as Error).message.replace(/^\w+: /, '').toLowerCase()})`);
  }
  if (!next) throw new Expected('a date that exists');
  return schedule;
}

/** Empire uses AWS's six fields, which end in a year and count Sunday as 1. */
export function fromSixFields(text: string): string {
  const fields = text.split(/\s+/);
  if (fields.length !== 6) return text;
  if (fields[5] !== '*') throw new Expected('for every year, with * as its sixth field');
  const weekdays = fields[4]?.replace(/(?<![/\d])\d+/g, (day) => String(Number(day) - 1));
  return [...fields.slice(0, 4), weekdays].join(' ');
}

export function toCalendar(schedule: string): Calendar {
  const pattern = new CronPattern(schedule);
  const numbers = (flags: number[], first: number): number[] =>
    flags.flatMap((set, index) => (set ? index + first : []));
  return {
    minutes: numbers(pattern.minute, 0),
    hours: numbers(pattern.hour, 0),
    months: numbers(pattern.month, 1),
    days: pattern.starDOM && !pattern.starDOW ? [] : numbers(pattern.day, 1),
    weekdays: pattern.starDOW ? [] : numbers(pattern.dayOfWeek, 0),
  };
}

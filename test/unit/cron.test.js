import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { isDue, onCalendar } from '../../src/cron/calendar.ts';
import { nextRun, normalizeSchedule, toCalendar } from '../../src/cron/schedule.ts';
import { SEED } from '../support/properties.js';

process.env.TZ = 'UTC';
const TUESDAY = new Date('2030-01-01T00:00:30Z');

function firstDueMinute(calendar) {
  const date = new Date(TUESDAY.getTime() + 30_000);
  while (!isDue(calendar, date)) date.setTime(date.getTime() + 60_000);
  return date;
}

test.each([
  ['*/20 * * * *', '2030-01-01T00:20'],
  ['5/10 3-5 * * *', '2030-01-01T03:05'],
  ['0 0 * * 0', '2030-01-06T00:00'],
  ['0 0 * * 7', '2030-01-06T00:00'],
  ['0 9 * FEB,mar fri-sun', '2030-02-01T09:00'],
  ['0 0 3 * sat', '2030-01-03T00:00'],
  ['0 0 20 * sat', '2030-01-05T00:00'],
  ['@monthly', '2030-02-01T00:00'],
])('%s next runs at %s', (text, expected) => {
  const schedule = normalizeSchedule(text);
  expect(nextRun(schedule, TUESDAY)).toEqual(new Date(`${expected}Z`));
  expect(firstDueMinute(toCalendar(schedule))).toEqual(new Date(`${expected}Z`));
});

test('ps, the embedded supervisor and systemd agree on when any schedule runs', () => {
  const field = (min, max) => {
    const number = fc.integer({ min, max });
    const range = fc.tuple(number, number).map((ends) => ends.sort((a, b) => a - b).join('-'));
    const stepped = fc
      .tuple(fc.oneof(fc.constant('*'), range), fc.integer({ min: 1, max: 5 }))
      .map((parts) => parts.join('/'));
    return fc.oneof(
      fc.constant('*'),
      number.map(String),
      range,
      stepped,
      fc.tuple(number, range).map(String),
    );
  };
  const schedules = fc.tuple(field(0, 59), field(0, 23), field(1, 28), field(1, 12), field(0, 7));
  for (const fields of fc.sample(schedules, { seed: SEED, numRuns: 60 })) {
    const schedule = normalizeSchedule(fields.join(' '));
    const calendar = toCalendar(schedule);
    const report = execFileSync(
      'systemd-analyze',
      ['calendar', '--base-time=2030-01-01 00:00:30', ...onCalendar(calendar)],
      { encoding: 'utf8' },
    );
    const bySystemd = [...report.matchAll(/Next elapse: \w+ (\S+) (\S+)/g)]
      .map(([, day, time]) => `${day}T${time}Z`)
      .sort()[0];
    expect([schedule, new Date(bySystemd), firstDueMinute(calendar)]).toEqual([
      schedule,
      ...Array(2).fill(nextRun(schedule, TUESDAY)),
    ]);
  }
}, 60_000);

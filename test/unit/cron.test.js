import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { isDue, nextRun, onCalendar } from '../../src/lib/schedule/calendar.ts';
import { normalizeSchedule, toCalendar } from '../../src/lib/schedule/expression.ts';
import { isKnownZone, keepsSameTime, loadZone } from '../../src/lib/schedule/zone.ts';
import { SEED } from '../support/properties.js';

process.env.TZ = 'UTC';
const TUESDAY = new Date('2030-01-01T00:00:30Z');
const UTC = await loadZone(undefined, TUESDAY);
const firstRun = (schedule) => new Date(nextRun(toCalendar(schedule), UTC, TUESDAY.getTime()));

function firstDueMinute(calendar) {
  const date = new Date(TUESDAY.getTime() + 30_000);
  while (!isDue(calendar, UTC, date.getTime())) date.setTime(date.getTime() + 60_000);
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
  expect(firstRun(schedule)).toEqual(new Date(`${expected}Z`));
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
      ['calendar', '--base-time=2030-01-01 00:00:30', ...onCalendar(calendar, UTC)],
      { encoding: 'utf8' },
    );
    const bySystemd = [...report.matchAll(/Next elapse: \w+ (\S+) (\S+)/g)]
      .map(([, day, time]) => `${day}T${time}Z`)
      .sort()[0];
    expect([schedule, new Date(bySystemd), firstDueMinute(calendar)]).toEqual([
      schedule,
      ...Array(2).fill(firstRun(schedule)),
    ]);
  }
}, 60_000);

const HOUR = 3_600_000;

function runsBetween(calendar, zone, from, to) {
  const runs = [];
  for (let time = nextRun(calendar, zone, from); time < to; time = nextRun(calendar, zone, time))
    runs.push(new Date(time).toISOString().slice(0, 16));
  return runs;
}

test.each([
  ['30 2 * * *', '2030-03-30T12:00', ['2030-03-31T01:00', '2030-04-01T00:30']],
  ['30 2 * * *', '2030-10-26T12:00', ['2030-10-27T00:30', '2030-10-28T01:30']],
  ['0,30 2,3 31 3 *', '2030-03-30T12:00', ['2030-03-31T01:00', '2030-03-31T01:30']],
  ['30 2 * * mon', '2030-03-30T12:00', ['2030-04-01T00:30']],
])('in Berlin, %s runs in the two days from %s at %j UTC', async (schedule, start, runs) => {
  const [zone, from] = [await loadZone('Europe/Berlin', TUESDAY), Date.parse(`${start}Z`)];
  expect(runsBetween(toCalendar(schedule), zone, from, from + 48 * HOUR)).toEqual(runs);
});

/** As a timer does: each run is the earliest that any value gives after the last run. */
function runsBySystemd(values, from, to) {
  const runs = [];
  for (let time = from; ;) {
    const report = execFileSync('systemd-analyze', ['calendar', `--base-time=@${time / 1000}`, ...values], {
      encoding: 'utf8',
    });
    const next = [...report.matchAll(/Next elapse: \w+ (\S+) (\S+)/g)].map(([, day, at]) => `${day}T${at}Z`);
    time = Date.parse(next.sort()[0]);
    if (time >= to) return runs;
    runs.push(next[0].slice(0, 16));
  }
}

test.each(['Europe/Berlin', 'Europe/Dublin', 'America/New_York', 'America/Santiago', 'Australia/Lord_Howe'])(
  'around each change of clocks in %s, systemd runs a job just when paas serve does',
  async (name) => {
    const zone = await loadZone(name, TUESDAY);
    const changes = zone.changes.filter(({ at }) => new Date(at).getUTCFullYear() === 2030);
    expect(changes).toHaveLength(2);
    for (const schedule of [
      '30 2 * * *',
      '45 1 * * *',
      '0 0 * * *',
      '15 23 * * *',
      '0,20 0-3 * * *',
      '10,40 * * * *',
    ]) {
      const calendar = toCalendar(schedule);
      const values = onCalendar(calendar, {
        ...zone,
        changes: zone.changes.filter(({ at }) => at < changes[1].at + HOUR),
      });
      for (const { at } of changes) {
        const margin = (calendar.hours.length === 24 ? 3 : 25) * HOUR;
        expect(runsBySystemd(values, at - margin, at + margin), schedule).toEqual(
          runsBetween(calendar, zone, at - margin, at + margin),
        );
      }
    }
  },
  60_000,
);

test('zones are judged by their clocks, and only the names of real ones are taken', async () => {
  const same = async (one, other) => keepsSameTime(await loadZone(one), await loadZone(other));
  expect(await same('Etc/UTC', undefined)).toBe(true);
  expect(await same('Europe/Paris', 'Europe/Berlin')).toBe(true);
  expect(await same('Europe/London', 'UTC')).toBe(false);
  expect(['Europe', 'europe/berlin', 'Europe/../UTC', 'CET\nX=1', 'Mars/Base'].filter(isKnownZone)).toEqual(
    [],
  );
});

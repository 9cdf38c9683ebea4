import { statSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { drawSeries } from '../../src/extras/monitoring/metrics/charts.ts';
import { parseRequest, summarize } from '../../src/extras/monitoring/metrics/requests.ts';
import { amendSamples, KEPT_MINUTES, readSamples } from '../../src/extras/monitoring/metrics/ring.ts';
import { awkwardText, forAll } from '../support/properties.js';
import { scratch } from '../support/shell.js';

const escaped = awkwardText([' 500 1 9.000 ']).map((text) => text.replace(/["\n]/g, '\\x22'));

test('nothing that a visitor sends changes how a line is counted', () =>
  forAll(escaped, escaped, fc.integer({ min: 100, max: 599 }), fc.nat(1e7), (request, agent, status, ms) => {
    const line = `2026-03-01T12:00:07+01:00 ::1 a.test "${request}" ${status} 12 ${(ms / 1000).toFixed(3)} "-" "${agent}"`;
    expect(parseRequest(line)).toEqual({ time: Date.UTC(2026, 2, 1, 11, 0, 7), status, ms });
  }));

test('percentiles are by rank, and leave WebSockets out', () => {
  const requests = Array.from({ length: 100 }, (_, index) => ({
    status: index < 3 ? 502 : 200,
    ms: 100 - index,
  }));
  expect(summarize([...requests, { status: 101, ms: 1e6 }])).toEqual({
    requests: 101,
    errors: 3,
    p50Ms: 50,
    p95Ms: 95,
  });
});

test('a month of samples takes the room of two weeks, which are what comes back', () => {
  const file = join(scratch('ring'), 'samples');
  const [first, count] = [29_000_000, 2 * KEPT_MINUTES + 7];
  amendSamples(
    file,
    new Map(Array.from({ length: count }, (_, index) => [first + index, { requests: index }])),
  );
  const last = first + count - 1;
  amendSamples(file, new Map([[last, { errors: 1 }]]));
  const at = readSamples(file);
  expect(statSync(file).size).toBe(645_120);
  expect([at(last), at(last - KEPT_MINUTES + 1)?.requests, at(last - KEPT_MINUTES)]).toMatchObject([
    { requests: count - 1, errors: 1 },
    count - KEPT_MINUTES,
    undefined,
  ]);
});

test('the charts fit the terminal, and show the highest value and the last release', () =>
  forAll(
    fc.integer({ min: 1, max: KEPT_MINUTES }),
    fc.integer({ min: 70, max: 200 }),
    fc.array(fc.tuple(fc.nat(), fc.nat(2e6)), { minLength: 1 }),
    (minutes, columns, values) => {
      const time = (minute) => new Date(1.8e12 + minute * 60_000).toISOString();
      const samples = values.map(([at, value]) => ({
        ...{ time: time(at % minutes), cpuPercent: value / 1000, memoryBytes: value * 1e5 + 2e6 },
        ...{ requests: value, errors: value >> 1, p50Ms: value, p95Ms: value },
      }));
      const releases = samples
        .map((sample) => sample.time)
        .sort()
        .map((at, index) => ({ release: index + 1, time: at }));
      const drawn = drawSeries(
        { app: 'shop', from: time(0), to: time(minutes), samples, releases },
        { columns, rows: 24 },
      );
      const lines = drawn.split('\n');
      expect([Math.max(...lines.map((line) => line.length)) < columns, lines.length < 24]).toEqual([
        true,
        true,
      ]);
      expect(lines[lines.findIndex((line) => line.startsWith('Memory')) + 1]).toContain('█');
      expect(drawn).toContain(`v${releases.length}\n`);
    },
  ));

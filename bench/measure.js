import { sleep } from '../test/support/shell.js';

export const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 11);

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[Math.floor((sorted.length - 1) / 2)] + sorted[Math.ceil((sorted.length - 1) / 2)]) / 2;
}

/** Milliseconds. */
export async function timed(work) {
  const began = performance.now();
  await work();
  return performance.now() - began;
}

/** Takes each sample in turn, round after round, so that the machine's drift falls on all alike. The first round warms up. */
export async function interleave(samplers, { rounds = ROUNDS, before = () => sleep(100) } = {}) {
  const samples = Object.fromEntries(Object.keys(samplers).map((name) => [name, []]));
  for (let round = 0; round <= rounds; round++) {
    for (const [name, sample] of Object.entries(samplers)) {
      await before();
      const value = await sample();
      if (round > 0) samples[name].push(value);
    }
  }
  return Object.fromEntries(Object.entries(samples).map(([name, values]) => [name, median(values)]));
}

const rows = [];

function addRow(cells, met) {
  rows.push(`| ${[...cells, met === undefined ? '' : met ? 'met' : '**missed**'].join(' | ')} |`);
  console.error(rows.at(-1));
}

const shown = (value, unit) => `${Math.round(value).toLocaleString('en')} ${unit}`.trim();

export function reportRatio(figure, value, baseline, { atMost, atLeast, unit = 'ms' }) {
  const ratio = value / baseline;
  const target = atMost ? `at most ${atMost}×` : atLeast ? `at least ${atLeast}×` : '';
  addRow(
    [figure, shown(value, unit), shown(baseline, unit), `${ratio.toFixed(2)}×`, target],
    atMost ? ratio <= atMost : atLeast && ratio >= atLeast,
  );
}

export function reportValue(figure, value, unit, limit) {
  addRow(
    [figure, shown(value, unit), '', '', limit === 0 ? '0' : `under ${shown(limit, unit)}`],
    limit === 0 ? value === 0 : value < limit,
  );
}

export function printTable() {
  console.log(
    [
      '| Figure | paas | Baseline | Ratio | Target | |',
      '| --- | --- | --- | --- | --- | --- |',
      ...rows,
    ].join('\n'),
  );
}

import { paint } from '../../../lib/text/format.ts';
import { MINUTE_MS } from './ring.ts';
import type { Point, Series } from './series.ts';

const BLOCKS = ' ▁▂▃▄▅▆▇█';
const LABEL_WIDTH = 9;
const TICK_EVERY = 14;

interface Chart {
  title: string;
  /** For the minutes of one column. Null if nothing is known of them. */
  value(points: Point[]): number | null;
  format(value: number): string;
  /** The scale reaches at least this, so that noise looks small. */
  least: number;
  colour: 'cyan' | 'green' | 'red' | 'yellow';
}

const known = (points: Point[], name: Exclude<keyof Point, 'time'>): number[] =>
  points.flatMap((point) => point[name] ?? []);
const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);
const mean = (values: number[]): number | null => (values.length > 0 ? sum(values) / values.length : null);
const highest = (values: number[]): number | null =>
  values.length > 0 ? values.reduce((one, other) => Math.max(one, other)) : null;

function perRequest(points: Point[], amount: (point: Point) => number): number | null {
  const requests = sum(known(points, 'requests'));
  return requests > 0 ? sum(points.map(amount)) / requests : null;
}

const rounded = (value: number): string => String(value < 10 ? Number(value.toFixed(1)) : Math.round(value));
const percent = (value: number): string => (value > 0 && value < 0.05 ? '<0.1%' : `${rounded(value)}%`);
const duration = (ms: number): string => (ms < 1000 ? `${rounded(ms)} ms` : `${rounded(ms / 1000)} s`);
const count = (value: number): string => (value < 10_000 ? rounded(value) : `${Math.round(value / 1000)}k`);
const memory = (bytes: number): string =>
  bytes < 1000 * 1024 ** 2 ? `${rounded(bytes / 1024 ** 2)} MB` : `${rounded(bytes / 1024 ** 3)} GB`;

const CHARTS: Chart[] = [
  {
    title: 'CPU, of one core',
    value: (points) => mean(known(points, 'cpuPercent')),
    format: percent,
    least: 5,
    colour: 'green',
  },
  {
    title: 'Memory',
    value: (points) => highest(known(points, 'memoryBytes')),
    format: memory,
    least: 1024 ** 2,
    colour: 'green',
  },
  {
    title: 'Requests a minute',
    value: (points) => mean(known(points, 'requests')),
    format: count,
    least: 1,
    colour: 'cyan',
  },
  {
    title: 'Share of 5xx',
    value: (points) => perRequest(points, ({ errors }) => errors * 100),
    format: percent,
    least: 1,
    colour: 'red',
  },
  {
    title: 'Latency, p50',
    value: (points) => perRequest(points, ({ p50Ms, requests }) => (p50Ms ?? 0) * requests),
    format: duration,
    least: 10,
    colour: 'yellow',
  },
  {
    title: 'Latency, p95',
    value: (points) => highest(known(points, 'p95Ms')),
    format: duration,
    least: 10,
    colour: 'yellow',
  },
];

/** A column is several whole minutes, or a minute several whole columns. The last column is now. */
class Timeline {
  readonly width: number;
  readonly minutesPerStep: number;
  private readonly stretch: number;
  private readonly steps: number;

  constructor(
    from: number,
    private readonly to: number,
    room: number,
  ) {
    const minutes = (to - from) / MINUTE_MS;
    this.minutesPerStep = Math.ceil(minutes / room);
    this.steps = Math.ceil(minutes / this.minutesPerStep);
    this.stretch = Math.floor(room / this.steps);
    this.width = this.steps * this.stretch;
  }

  columnOf(time: number): number {
    const stepsAgo = Math.floor((this.to - 1 - time) / MINUTE_MS / this.minutesPerStep);
    return Math.max(this.steps - 1 - stepsAgo, 0) * this.stretch;
  }

  timeOf(column: number): number {
    return this.to - (this.steps - Math.floor(column / this.stretch)) * this.minutesPerStep * MINUTE_MS;
  }

  spread(points: Point[]): Point[][] {
    const columns = Array.from({ length: this.width }, (): Point[] => []);
    for (const point of points) {
      const column = this.columnOf(Date.parse(point.time));
      for (const one of columns.slice(column, column + this.stretch)) one.push(point);
    }
    return columns;
  }

  tickColumns(): number[] {
    const every = Math.ceil(TICK_EVERY / this.stretch) * this.stretch;
    return Array.from({ length: Math.ceil(this.width / every) }, (_, index) => index * every);
  }
}

function drawChart(chart: Chart, columns: Point[][], height: number, marks: Set<number>): string[] {
  const values = columns.map((points) => chart.value(points));
  const present = values.flatMap((value) => value ?? []);
  const [latest, peak] = [present.at(-1), highest(present) ?? 0];
  const top = Math.max(peak, chart.least);
  const cell = (value: number | null, row: number, column: number): string => {
    // Anything above zero shows.
    const eighths = value ? Math.max(Math.round((value / top) * height * 8), 1) - (height - 1 - row) * 8 : 0;
    if (eighths > 0) return paint(chart.colour, BLOCKS.charAt(Math.min(eighths, 8)));
    return paint('dim', marks.has(column) ? '┊' : value !== null && row === height - 1 ? '_' : ' ');
  };
  const rows = Array.from({ length: height }, (_, row) => {
    const label = row === 0 ? chart.format(top) : row === height - 1 ? '0' : '';
    const axis = `${label.padStart(LABEL_WIDTH - 2)} ${label ? '┤' : '│'}`;
    return paint('dim', axis) + values.map((value, column) => cell(value, row, column)).join('');
  });
  const figures =
    latest === undefined ? 'none' : `last ${chart.format(latest)}, highest ${chart.format(peak)}`;
  return [`${paint('bold', chart.title)}: ${figures}`, ...rows];
}

/** Where two would overlap, the later one is shown. */
function labelLine(labels: [column: number, text: string][], width: number): string {
  let line = '';
  for (const [column, text] of labels.toReversed()) {
    const start = Math.min(column, width - text.length);
    const end = width - line.length - (line ? 1 : 0);
    if (start >= 0 && start + text.length <= end) line = text.padEnd(width - line.length - start) + line;
  }
  return line.padStart(width);
}

export function drawSeries(
  { app, from, to, samples, releases }: Series,
  size: { columns: number; rows: number },
): string {
  const timeline = new Timeline(
    Date.parse(from),
    Date.parse(to),
    Math.max(size.columns - LABEL_WIDTH - 1, 20),
  );
  const columns = timeline.spread(samples);
  const marks = releases.map(({ release, time }): [number, string] => [
    timeline.columnOf(Date.parse(time)),
    `v${release}`,
  ]);
  const marked = new Set(marks.map(([column]) => column));
  const height = Math.min(Math.max(Math.floor((size.rows - 5) / CHARTS.length) - 1, 2), 4);
  const isDays = Date.parse(to) - Date.parse(from) > 86_400_000;
  const clock = (time: number): string =>
    new Date(time)
      .toISOString()
      .slice(isDays ? 5 : 11, 16)
      .replace('T', ' ');
  const ticks = timeline.tickColumns().filter((column) => column + clock(0).length <= timeline.width);
  const axis = columns
    .map((_, column) => (marked.has(column) ? '▲' : ticks.includes(column) ? '┬' : '─'))
    .join('');
  const below = (name: string, labels: [number, string][]): string =>
    `${name.padEnd(LABEL_WIDTH)}${labelLine(labels, timeline.width)}`;
  const step = timeline.minutesPerStep === 1 ? 'a minute' : `${timeline.minutesPerStep} minutes`;
  return [
    `${app}, since ${from.slice(0, 16).replace('T', ' ')} UTC, in steps of ${step}`,
    ...CHARTS.flatMap((chart) => drawChart(chart, columns, height, marked)),
    `${'└'.padStart(LABEL_WIDTH)}${axis}`,
    ...(marks.length > 0 ? [below('Releases', marks)] : []),
    below(
      'UTC',
      ticks.map((column) => [column, clock(timeline.timeOf(column))]),
    ),
  ]
    .map((line) => line.trimEnd())
    .join('\n');
}

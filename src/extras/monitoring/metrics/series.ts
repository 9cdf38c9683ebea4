import { type App, readAppState } from '../../../state/app.ts';
import { readHistory } from '../../../state/releases.ts';
import { emptySample, KEPT_MINUTES, MINUTE_MS, minuteOf, readSamples } from './ring.ts';
import { sampledMinutesFile } from './take.ts';

/** One minute. CPU and memory are null if only its requests are known, and the others if it had none. */
export interface Point {
  time: string;
  cpuPercent: number | null;
  memoryBytes: number | null;
  requests: number;
  errors: number;
  errorPercent: number | null;
  p50Ms: number | null;
  p95Ms: number | null;
}

export interface Series {
  app: string;
  from: string;
  to: string;
  /** Without the minutes in which nothing was recorded. */
  samples: Point[];
  releases: { release: number; time: string }[];
}

const timeOf = (minute: number): string => new Date(minute * MINUTE_MS).toISOString();

export function seriesOf(app: App, since: number): Series {
  const last = minuteOf(Date.now());
  const first = Math.min(Math.max(minuteOf(since) + 1, last - KEPT_MINUTES + 1), last);
  const [sampleAt, sampledAt] = [readSamples(app.paths.samples), readSamples(sampledMinutesFile(app.host))];
  const born = minuteOf(Date.parse(readAppState(app).createdAt));
  const samples: Point[] = [];
  // The history forgets old releases sooner than the samples do.
  const releases = new Map<number, string>();
  let live = 0;
  for (let minute = Math.max(first, born); minute <= last; minute++) {
    const wasSampled = Boolean(sampledAt(minute));
    const sample = sampleAt(minute) ?? (wasSampled ? emptySample(minute) : undefined);
    if (!sample) continue;
    const { release, requests, errors } = sample;
    if (release && live && release !== live) releases.set(release, timeOf(minute));
    live = release || live;
    samples.push({
      time: timeOf(minute),
      cpuPercent: wasSampled ? sample.cpuPermille / 10 : null,
      memoryBytes: wasSampled ? sample.memoryKilobytes * 1024 : null,
      requests,
      errors,
      errorPercent: requests ? Math.round((errors / requests) * 10_000) / 100 : null,
      p50Ms: requests ? sample.p50Ms : null,
      p95Ms: requests ? sample.p95Ms : null,
    });
  }
  for (const { number, outcome, createdAt } of readHistory(app))
    if (outcome === 'succeeded' && createdAt >= timeOf(first)) releases.set(number, createdAt);
  const marks = [...releases]
    .map(([release, time]) => ({ release, time }))
    .sort((one, other) => one.release - other.release);
  return { app: app.name, from: timeOf(first), to: timeOf(last + 1), samples, releases: marks };
}

import { closeSync, constants, existsSync, openSync, readFileSync, readSync, writeSync } from 'node:fs';

export const MINUTE_MS = 60_000;
export const KEPT_MINUTES = 14 * 24 * 60;

/** A record is these as 32-bit numbers. Whoever changes them gives the file another name. */
const FIELDS = [
  'minute',
  'release',
  'cpuPermille',
  'memoryKilobytes',
  'requests',
  'errors',
  'p50Ms',
  'p95Ms',
] as const;
const RECORD_BYTES = FIELDS.length * 4;

/** `minute` counts from 1970. */
export type Sample = Record<(typeof FIELDS)[number], number>;

export const minuteOf = (time: number): number => Math.floor(time / MINUTE_MS);

function decode(bytes: Buffer, at: number): Sample {
  const whole = at + RECORD_BYTES <= bytes.length;
  return Object.fromEntries(
    FIELDS.map((name, index) => [name, whole ? bytes.readUInt32LE(at + index * 4) : 0]),
  ) as Sample;
}

export const emptySample = (minute: number): Sample => ({ ...decode(Buffer.alloc(0), 0), minute });

const offsetOf = (minute: number): number => (minute % KEPT_MINUTES) * RECORD_BYTES;

/** Each minute has its place in the file, where it takes that of the same minute two weeks before. */
export function amendSamples(file: string, changes: Map<number, Partial<Sample>>): void {
  const fd = openSync(file, constants.O_RDWR | constants.O_CREAT, 0o600);
  try {
    for (const [minute, change] of changes) {
      const bytes = Buffer.alloc(RECORD_BYTES);
      readSync(fd, bytes, 0, RECORD_BYTES, offsetOf(minute));
      const stored = decode(bytes, 0);
      const sample = { ...(stored.minute === minute ? stored : emptySample(minute)), ...change };
      FIELDS.forEach((name, index) =>
        bytes.writeUInt32LE(Math.min(Math.round(sample[name]), 2 ** 32 - 1), index * 4),
      );
      writeSync(fd, bytes, 0, RECORD_BYTES, offsetOf(minute));
    }
  } finally {
    closeSync(fd);
  }
}

/** By minute, with none for a minute that was not written. */
export function readSamples(file: string): (minute: number) => Sample | undefined {
  const bytes = existsSync(file) ? readFileSync(file) : Buffer.alloc(0);
  return (minute) => {
    const sample = decode(bytes, offsetOf(minute));
    return sample.minute === minute ? sample : undefined;
  };
}

import { formatBytes } from './format.ts';

export interface ProgressMeter {
  add: (bytes: number) => void;
  finish: () => void;
}

/** On a terminal, one line that counts up. Elsewhere, a plain line every few seconds of a long job. */
export function progressMeter(verb: string, forceLive: boolean): ProgressMeter {
  const live = forceLive || process.stderr.isTTY;
  let total = 0;
  let shownAt = Date.now();
  const show = (): void => {
    shownAt = Date.now();
    process.stderr.write(live ? `\r${verb} ${formatBytes(total)}\x1b[K` : `${verb} ${formatBytes(total)}\n`);
  };
  return {
    add(bytes) {
      total += bytes;
      if (Date.now() - shownAt > (live ? 200 : 5000)) show();
    },
    finish() {
      if (!live) return;
      show();
      process.stderr.write('\n');
    },
  };
}

import { FileError } from '../lib/errors.ts';
import type { ProcfileEntry } from './parse.ts';

const QUOTED_OR_PLAIN = /\\.|\$'(?:[^'\\]|\\.)*'|'[^']*'|"(?:[^"\\]|\\.)*"|(?<=^|\s)#.*|(['"])/gs;

/** The one slip that is both common and certain without running a shell. */
export function assertQuotesClosed(file: string, { name, command, line }: ProcfileEntry): void {
  // Quotes nest inside $(…), which only a real shell can judge.
  if (command.includes('$(') || name === 'static') return;
  for (const [, stray] of command.matchAll(QUOTED_OR_PLAIN)) {
    if (stray)
      throw new FileError(
        file,
        line,
        `the ${stray} quote in ${name} is not closed`,
        'Close it on the same line.',
      );
  }
}

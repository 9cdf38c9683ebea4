import { FileError } from '../errors.ts';
import type { Variables } from '../state/names.ts';
import type { EnvEntry } from '../state/releases.ts';
import type { Warn } from '../text/user-file.ts';
import { MAX_REFERENCES, MAX_TOTAL_BYTES, MAX_VALUE_BYTES } from './limits.ts';

const PIECE = /\\(.)|\$\{([A-Za-z_]\w*)(:?[-+]|\})|\$([A-Za-z_]\w*)|[^\\${}]+|./gs;
const ESCAPES: Variables = { n: '\n', r: '\r', t: '\t', '"': '"', '\\': '\\', $: '$' };

/** A `${NAME:-` or `${NAME:+` that waits for its closing brace, and the text before it. */
interface Open {
  before: string;
  written: string;
  value: string;
  isAlternative: boolean;
}

/** The value of one ENV entry, by dotenv-expand's rules. That library starts over after each reference, and this reads once. */
export function expandEntry(entry: EnvEntry, known: Variables, warn: Warn): string {
  if (entry.quote === 'single') return entry.text;
  const open: Open[] = [];
  let [done, references] = ['', 0];
  const leaveAsWritten = (): void => {
    for (let one = open.pop(); one; one = open.pop()) done = one.before + one.written + done;
  };

  for (const [piece, escaped, braced, operator = '}', bare] of entry.text.matchAll(PIECE)) {
    const name = braced ?? bare;
    const closed = piece === '}' ? open.pop() : undefined;
    if (closed) {
      done = closed.before + (closed.isAlternative ? closed.value && done : closed.value || done);
    } else if (!name) {
      if (piece === '{') leaveAsWritten();
      done += (escaped && (entry.quote === 'double' || escaped === '$') && ESCAPES[escaped]) || piece;
    } else {
      if (++references > MAX_REFERENCES) throw tooMuch(entry, `has more than ${MAX_REFERENCES} references`);
      const value = Object.hasOwn(known, name) ? known[name] : undefined;
      if (value === undefined && operator === '}')
        warn(
          `${entry.file}, line ${entry.line}: ${entry.name} refers to a variable that is not set, ` +
            'so its $ stays as written. Single quotes silence this.',
        );
      if (operator !== '}')
        open.push({
          before: done,
          written: piece,
          value: value ?? '',
          isAlternative: operator.endsWith('+'),
        });
      done = operator === '}' ? done + (value ?? piece) : '';
    }
  }
  leaveAsWritten();
  if (done.length > MAX_VALUE_BYTES || Buffer.byteLength(done) > MAX_VALUE_BYTES)
    throw tooMuch(entry, 'is larger than the limit of 100 kB');
  return done;
}

/** The value with its escapes resolved and nothing expanded. */
export function literalValue({ text, quote }: EnvEntry): string {
  return quote === 'double'
    ? text.replace(/\\(.)/gs, (match, escaped: string) => ESCAPES[escaped] ?? match)
    : text;
}

function tooMuch({ file, line, name }: EnvEntry, cause: string): FileError {
  return new FileError(file, line, `${name} ${cause}`, 'Keep large content in a file of its own.');
}

/** ENV overridden by config. ENV can refer to `base`, to config and to its own earlier lines. */
export function resolveEnvironment(
  entries: EnvEntry[],
  config: Variables,
  base: Variables,
  warn: Warn,
): Variables {
  const known = { ...base, ...config };
  const resolved: Variables = {};
  let total = 0;
  for (const entry of entries) {
    if (Object.hasOwn(config, entry.name)) continue;
    const value = expandEntry(entry, known, warn);
    total += value.length - (Object.hasOwn(resolved, entry.name) ? (resolved[entry.name]?.length ?? 0) : 0);
    if (total > MAX_TOTAL_BYTES)
      throw tooMuch(entry, 'makes the variables together exceed the limit of 1 MB');
    known[entry.name] = resolved[entry.name] = value;
  }
  return { ...resolved, ...config };
}

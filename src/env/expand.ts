import { expand } from 'dotenv-expand';
import { FileError } from '../lib/errors.ts';
import type { Warn } from '../lib/text/user-file.ts';
import type { Variables } from '../state/names.ts';
import type { EnvEntry } from '../state/releases.ts';
import { MAX_REFERENCES, MAX_TOTAL_BYTES, MAX_VALUE_BYTES } from './limits.ts';

const PIECE = /\\(.)|\$\{([A-Za-z_]\w*)(:?[-+]|\})|\$([A-Za-z_]\w*)|[^\\${}]+|./gs;
const ESCAPES: Variables = { n: '\n', r: '\r', t: '\t', '"': '"', '\\': '\\', $: '$' };

/**
 * The value of one ENV entry. dotenv-expand starts over after each reference, and rescans what it substitutes.
 * So it sees only references: the text between them, and every substituted value, is held back behind a token.
 */
export function expandEntry(entry: EnvEntry, known: Variables, warn: Warn): string {
  if (entry.quote === 'single') return entry.text;
  const held: string[] = [];
  const hold = (text: string): string => text && `\0${held.push(text) - 1}\0`;
  const referenced = Object.create(null) as Variables;
  let [masked, plain, references, unclosed] = ['', '', 0, 0];
  const show = (syntax: string): void => void ([masked, plain] = [masked + hold(plain) + syntax, '']);

  for (const [piece, escaped, braced, operator = '}', bare] of entry.text.matchAll(PIECE)) {
    const name = braced ?? bare;
    if (!name && unclosed > 0 && (piece === '{' || piece === '}')) {
      // The library takes no default that holds a brace.
      unclosed = piece === '}' ? unclosed - 1 : 0;
      show(piece);
    } else if (!name) {
      plain += (escaped && (entry.quote === 'double' || escaped === '$') && ESCAPES[escaped]) || piece;
    } else if (++references > MAX_REFERENCES) {
      throw tooMuch(entry, `has more than ${MAX_REFERENCES} references`);
    } else if (operator === '}' && !Object.hasOwn(known, name)) {
      warn(
        `${entry.file}, line ${entry.line}: ${entry.name} refers to a variable that is not set, ` +
          'so its $ stays as written. Single quotes silence this.',
      );
      plain += piece;
    } else {
      referenced[name] = hold((Object.hasOwn(known, name) && known[name]) || '');
      if (operator !== '}') unclosed++;
      show(bare ? `\${${name}}` : piece);
    }
  }

  // The key cannot be a variable's name, or the library would prefer that variable's old value.
  const expanded =
    expand({ parsed: { '=': masked + hold(plain) }, processEnv: referenced }).parsed?.['='] ?? '';
  const value = expanded.replace(/\0(\d+)\0/g, (_, index: string) => held[Number(index)] ?? '');
  if (value.length > MAX_VALUE_BYTES || Buffer.byteLength(value) > MAX_VALUE_BYTES)
    throw tooMuch(entry, 'is larger than the limit of 100 kB');
  return value;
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

import { expand } from 'dotenv-expand';
import { FileError } from '../errors.ts';
import type { Variables } from '../state/names.ts';
import type { EnvEntry } from '../state/releases.ts';
import type { Warn } from '../text/user-file.ts';
import { MAX_REFERENCES, MAX_VALUE_BYTES } from './limits.ts';

const SPECIAL = /\\(.)|\$\{([A-Za-z_]\w*)(:?[-+]|\})|\$([A-Za-z_]\w*)|[$\\]/gs;
const ESCAPES: Variables = { n: '\n', r: '\r', t: '\t', '"': '"', '\\': '\\', $: '$' };

/**
 * The value of one ENV entry. dotenv-expand rescans what it substitutes, so it sees only
 * references: all other special text, and every substituted value, is held back behind a token.
 */
export function expandEntry(entry: EnvEntry, known: Variables, warn: Warn): string {
  if (entry.quote === 'single') return entry.text;
  const held: string[] = [];
  const hold = (text: string): string => `\0${held.push(text) - 1}\0`;
  const referenced = Object.create(null) as Variables;
  let references = 0;

  const masked = entry.text.replace(
    SPECIAL,
    (match, escaped?: string, braced?: string, operator?: string, bare?: string) => {
      if (escaped)
        return hold((entry.quote === 'double' || escaped === '$' ? ESCAPES[escaped] : undefined) ?? match);
      const name = braced ?? bare;
      if (!name) return hold(match);
      if (++references > MAX_REFERENCES) throw tooMuch(entry, `has more than ${MAX_REFERENCES} references`);
      const value = Object.hasOwn(known, name) ? known[name] : undefined;
      if (value === undefined && (bare || operator === '}')) {
        warn(
          `${entry.file}, line ${entry.line}: ${entry.name} refers to a variable that is not set, ` +
            'so its $ stays as written. Single quotes silence this.',
        );
        return hold(match);
      }
      referenced[name] = value ? hold(value) : '';
      return bare ? `\${${name}}` : match;
    },
  );

  // The key cannot be a variable's name, or the library would prefer that variable's old value.
  const expanded = expand({ parsed: { '=': masked }, processEnv: referenced }).parsed?.['='] ?? '';
  const value = expanded.replace(/\0(\d+)\0/g, (_, index: string) => held[Number(index)] ?? '');
  if (Buffer.byteLength(value) > MAX_VALUE_BYTES) throw tooMuch(entry, 'is larger than the limit of 100 kB');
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
  for (const entry of entries) {
    if (Object.hasOwn(config, entry.name)) continue;
    known[entry.name] = resolved[entry.name] = expandEntry(entry, known, warn);
  }
  return { ...resolved, ...config };
}

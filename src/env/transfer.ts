import { PaasError } from '../lib/errors.ts';
import { decodeUserFile, jsonErrorIn, type Warn } from '../lib/text/user-file.ts';
import type { Variables } from '../state/names.ts';
import { literalValue } from './expand.ts';
import { nameProblem } from './limits.ts';
import { parseEnvFile } from './parse.ts';

const ESCAPED: Variables = { '\n': '\\n', '\r': '\\r' };

/** Dotenv text that `importConfig` reads back byte for byte. */
export function exportConfig(config: Variables): string {
  return Object.entries(config)
    .map(([name, value]) => `${name}=${quote(value)}\n`)
    .join('');
}

function quote(value: string): string {
  if (/^[\w@%+=:,./-]*$/.test(value)) return value;
  if (!/['\n\r]/.test(value)) return `'${value}'`;
  return `"${value.replace(/["\\$\n\r]/g, (character) => ESCAPED[character] ?? `\\${character}`)}"`;
}

/** Dotenv or a JSON object. Values are data, so `$` is never expanded. */
export function importConfig(file: string, bytes: Buffer, warn: Warn): Variables {
  const text = decodeUserFile(file, bytes, warn);
  if (/^\s*[{[]/.test(text)) return fromJson(file, text);
  return Object.fromEntries(
    parseEnvFile(file, text, 'quotes').map((entry) => [entry.name, literalValue(entry)]),
  );
}

function fromJson(file: string, text: string): Variables {
  const hint = 'Give one object whose values are strings.';
  let data: object;
  try {
    data = JSON.parse(text) as object;
  } catch (error) {
    throw jsonErrorIn(file, text, error, hint) ?? new PaasError(`${file} is not valid JSON`, hint);
  }
  if (Array.isArray(data)) throw new PaasError(`${file} holds a JSON array`, hint);
  // A number is refused rather than respelled: 1.10 would become 1.1.
  const isExact = (value: unknown): boolean =>
    typeof value === 'string' || typeof value === 'boolean' || Number.isSafeInteger(value);
  return Object.fromEntries(
    Object.entries(data).map(([name, value]) => {
      if (nameProblem(name))
        throw new PaasError(
          `${file}: ${JSON.stringify(name)} cannot be a variable's name`,
          'Use letters, digits and _.',
        );
      if (!isExact(value)) throw new PaasError(`${file}: the value of ${name} is not a string`, hint);
      return [name, String(value)];
    }),
  );
}

import { MAX_VALUE_BYTES } from '../../../env/limits.ts';

export type Values = Map<string, string>;

const MAX_DEPTH = 20;
/** Beyond these, a pattern could take minutes to match. */
const PATTERN_LIMITS = { stars: 2, valueLength: 255 };

const ARCHITECTURES: Record<string, string> = { x64: 'amd64', ia32: '386', ppc64: 'ppc64le', arm: 'arm/v7' };

export const PLATFORM = `linux/${ARCHITECTURES[process.arch] ?? process.arch}`;

/** What Docker sets before the first FROM. */
export function platformArguments(): Values {
  const [OS = '', ARCH = '', VARIANT = ''] = PLATFORM.split('/');
  const parts = Object.entries({ PLATFORM, OS, ARCH, VARIANT });
  return new Map(['BUILD', 'TARGET'].flatMap((side) => parts.map(([part, value]) => [side + part, value])));
}

/** `${NAME#pattern}` and its kin. */
function withoutPattern(value: string, operator: string, pattern: string, replacement: string): string {
  if (pattern.split('*').length > PATTERN_LIMITS.stars + 1 || value.length > PATTERN_LIMITS.valueLength)
    return value;
  const source = pattern.replace(/[^\w\s]/g, (sign) => {
    if (sign === '*') return operator === '#' ? '.*?' : '.*';
    return sign === '?' ? '.' : `\\${sign}`;
  });
  if (operator[0] === '#') return value.replace(new RegExp(`^${source}`, 's'), '');
  if (operator === '%') return value.replace(new RegExp(`^(.*)${source}$`, 's'), '$1');
  if (operator === '%%') return value.replace(new RegExp(`${source}$`, 's'), '');
  return value.replace(new RegExp(source, operator === '//' ? 'gs' : 's'), () => replacement);
}

class Expansion {
  private at = 0;

  constructor(
    private readonly text: string,
    private readonly values: Values,
    private readonly escape: string,
    private readonly keepsQuotes: boolean,
  ) {}

  /** Reads up to `end`, and passes it. */
  until(end: string, depth: number): string {
    const isQuoted = end === '"';
    let done = '';
    while (this.at < this.text.length && done.length <= 10 * MAX_VALUE_BYTES) {
      const sign = this.text[this.at++];
      if (sign === end) break;
      const next = this.text[this.at] ?? '';
      if (sign === this.escape && (!isQuoted || `"$${this.escape}`.includes(next))) done += this.take(/./sy);
      else if (sign === '$' && depth < MAX_DEPTH) done += this.reference(depth + 1);
      else if (isQuoted || this.keepsQuotes) done += sign;
      else if (sign === "'") done += this.take(/[^']*'?/y).replace(/'$/, '');
      else done += sign === '"' ? this.until('"', depth) : sign;
    }
    return done;
  }

  private take(pattern: RegExp): string {
    pattern.lastIndex = this.at;
    const found = pattern.exec(this.text)?.[0] ?? '';
    this.at += found.length;
    return found;
  }

  private reference(depth: number): string {
    const isBraced = this.take(/\{/y);
    const name = this.take(/\d+|\w+|[@*#?$!-]/y);
    const value = this.values.get(name);
    if (!isBraced) return name ? (value ?? '') : '$';
    const operator = this.take(/:?[-+?]|##?|%%?|\/\/?/y);
    const operand = this.until(operator[0] === '/' ? '/' : '}', depth);
    const isSet = operator[0] === ':' ? Boolean(value) : value !== undefined;
    if (operator.endsWith('+')) return isSet ? operand : '';
    if (operator.endsWith('-') && !isSet) return operand;
    if (!/[#%/]/.test(operator)) return value ?? '';
    return withoutPattern(value ?? '', operator, operand, operator[0] === '/' ? this.until('}', depth) : '');
  }
}

/** Fills the variables in and removes the quotes, as Docker's builder does. */
export const expandWord = (word: string, values: Values, escape: string): string =>
  new Expansion(word, values, escape, false).until('', 0);

/** The same for a heredoc, in which a quote is only text. */
export const expandText = (text: string, values: Values): string =>
  new Expansion(text, values, '\\', true).until('', 0);

/** A word that `expandWord` turns into that text. */
export const literalWord = (text: string, escape: string): string =>
  `"${Array.from(text.replaceAll('\n', ' '), (sign) => (`"$${escape}`.includes(sign) ? escape + sign : sign)).join('')}"`;

/** The words of an ENV, ARG or LABEL, each still with its quotes. */
export function quotedWords(rest: string, escape: string): string[] {
  const sign = `\\${escape}`;
  return rest.match(new RegExp(`(?:${sign}.|'[^']*'|"(?:${sign}.|[^"${sign}])*"|\\S)+`, 'gs')) ?? [];
}

/** What an ENV, ARG or LABEL sets, as it is written. An ARG may have no value. */
export function assignmentsOf(verb: string, rest: string, escape: string): [string, string?][] {
  const words = quotedWords(rest, escape);
  const isOldForm = verb !== 'ARG' && !words[0]?.includes('=');
  const pairs = isOldForm ? [rest.split(/\s+(.*)/s, 2)] : words.map((word) => word.split(/=(.*)/s, 2));
  return pairs as [string, string?][];
}

import { explain } from '../../../lib/errors.ts';
import { splitWords } from '../../../lib/text/shell.ts';
import { isReservedKey, type Variables } from '../../../state/names.ts';
import { asMap, child, entriesOf, itemsOf, mistake, type Node, spend, textAt, textOf } from './files/node.ts';

const SECONDS: Record<string, number> = {
  ns: 1e-9,
  us: 1e-6,
  µs: 1e-6,
  ms: 1e-3,
  s: 1,
  m: 60,
  h: 3600,
  d: 86_400,
  w: 604_800,
};
const SPAN = /(?<!\d)(\d+(?:\.\d+)?)(ns|us|µs|ms|s|m|h|d|w)/g;

/** Reads the value of a key, if it has one. `parse` returns undefined for a wrong one. */
const reader =
  <T>(expected: string, parse: (text: string) => T | undefined) =>
  (node: Node | undefined, key: string): T | undefined => {
    const [found, text] = [child(node, key), textAt(node, key)];
    if (!found || text === undefined) return undefined;
    const value = parse(text);
    if (value === undefined) throw mistake(found, `${key} must be ${expected}`, 'Correct it.');
    return value;
  };

export const flagAt = reader('true or false', (text) =>
  /^(true|yes|y|on)$/i.test(text) ? true : /^(false|no|n|off)$/i.test(text) ? false : undefined,
);

export const countAt = reader('a whole number', (text) =>
  /^\d{1,9}$/.test(text) ? Number(text) : undefined,
);

export const secondsAt = reader('a time such as 10s or 1m30s', (text) =>
  /^0?$/.test(text.replace(SPAN, ''))
    ? [...text.matchAll(SPAN)].reduce(
        (sum, [, count, unit = '']) => sum + Number(count) * (SECONDS[unit] ?? 0),
        0,
      )
    : undefined,
);

export const bytesAt = reader('a size such as 256m', (text) => {
  const [, count, unit = ''] = /^(\d{1,12}(?:\.\d+)?) ?([kmg]?)i?b?$/.exec(text.toLowerCase()) ?? [];
  const bytes = Math.round(Number(count) * 1024 ** (unit ? 'kmg'.indexOf(unit) + 1 : 0));
  return Number.isSafeInteger(bytes) ? bytes : undefined;
});

/** YAML reads a number without a leading 0 as decimal, and Compose reads text as octal. */
export const modeAt = (node: Node, key: string): number | undefined =>
  reader('a mode such as 0440', (text) => {
    const isDecimal = child(node, key)?.isNumber && /^[1-9]\d*$/.test(text);
    const mode = isDecimal
      ? Number(text)
      : /^(0o)?[0-7]+$/.test(text)
        ? parseInt(text.replace('o', ''), 8)
        : Infinity;
    return mode <= 0o7777 ? mode : undefined;
  })(node, key);

export const patternAt = (node: Node, key: string, pattern: RegExp, expected: string): string | undefined =>
  reader(expected, (text) => (pattern.test(text) ? text : undefined))(node, key);

/** A command. As one string it is split into words, and no shell runs it. */
export function wordsAt(service: Node, key: string): string[] | undefined {
  const node = child(service, key);
  if (!node || Array.isArray(node.value)) return node && itemsOf(node).map(textOf);
  const text = textOf(node);
  let words: string[];
  try {
    words = splitWords(text);
  } catch (error) {
    throw mistake(node, explain(error).message, 'Correct it, or write it as a list.');
  }
  spend(node, 'values', words.length);
  return words;
}

/** `environment` or `args`. A name alone takes the variable of that name, and is left out if there is none. */
export function variablesIn(node: Node | undefined): { name: string; value: string; node: Node }[] {
  return [...entriesOf(node && asMap(node))].flatMap(([key, entry]) => {
    const [name = '', inKey] = textOf({ ...entry, value: key })
      .trim()
      .split(/=(.*)/s);
    if (!name && entry.value === null) return [];
    if (!/^[^\s#]\S*$/.test(name) || isReservedKey(name))
      throw mistake(entry, 'this is not the name of a variable', 'Write NAME=value.');
    const { variables } = entry.scope;
    const value =
      entry.value === null
        ? (inKey ?? (Object.hasOwn(variables, name) ? variables[name] : undefined))
        : textOf(entry);
    if (entry.value === null) spend(entry, 'text', value?.length ?? 0);
    return value === undefined ? [] : { name, value, node: entry };
  });
}

export const asVariables = (entries: { name: string; value: string }[]): Variables =>
  Object.fromEntries(entries.map(({ name, value }) => [name, value]));

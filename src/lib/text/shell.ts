import { PaasError } from '../errors.ts';

/** One word for any POSIX shell. */
export function shellQuote(word: string): string {
  return /^[\w@%+:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

export function shellJoin(words: string[]): string {
  return words.map(shellQuote).join(' ');
}

const PIECE = /([ \t\r\n]+)|'([^']*)'|"((?:[^"\\]|\\.)*)"|\\(.)|([^ \t\r\n'"\\]+)|(.)/gs;

/**
 * Splits by the shell's quoting rules and expands nothing. The `shlex` package unescapes
 * single-quoted text when a double-quoted piece follows it, which would corrupt config values.
 */
export function splitWords(line: string): string[] {
  const words: string[] = [];
  let word: string | undefined;
  for (const [, space, single, double, escaped, bare, stray] of line.matchAll(PIECE)) {
    if (stray) {
      throw new PaasError(
        stray === '\\' ? 'the command ends in a backslash' : `the command has an unclosed ${stray} quote`,
        'ssh removes one layer of quotes, so put a second pair around the whole argument.',
      );
    }
    if (space) {
      if (word !== undefined) words.push(word);
      word = undefined;
    } else if (escaped !== '\n') {
      word = (word ?? '') + (single ?? escaped ?? bare ?? unescapeDoubleQuoted(double ?? ''));
    }
  }
  return word === undefined ? words : [...words, word];
}

function unescapeDoubleQuoted(text: string): string {
  return text.replace(/\\([$`"\\\n])/g, (_, character: string) => (character === '\n' ? '' : character));
}

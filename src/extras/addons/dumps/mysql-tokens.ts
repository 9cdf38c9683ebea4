import type { MysqlScanner } from './mysql-scanner.ts';

/** A word, a quoted text or a sign. An edit sets `text`. */
export interface Token {
  /** The blanks and comments before it. */
  gap: string;
  text: string;
  /** In upper case, unless it is quoted: then it is empty. */
  word: string;
  /** It is in a comment such as `/*!80016`, which MySQL runs and MariaDB does not. */
  isSkipped: boolean;
}

const NEXT = /([ \t-\r]+|(?:--(?=[ \t-\r])|#)[^\n]*)|\/\*(M?!\d*)?|\*\/|[\w$\x80-\xff]+|[^]/y;

export function tokensOf(text: string, scanner: MysqlScanner): { tokens: Token[]; print: () => string } {
  const tokens: Token[] = [];
  const end = text.endsWith(scanner.delimiter) ? text.length - scanner.delimiter.length : text.length;
  const code = text.slice(0, end);
  let [at, gapStart, isInComment, isSkipped] = [0, 0, false, false];
  while (at < end) {
    NEXT.lastIndex = at;
    const [found = '', blanks, version] = NEXT.exec(code) ?? [];
    const start = at;
    at += found.length;
    if (blanks) continue;
    if (version) [isInComment, isSkipped] = [true, /^!(50[7-9]|5[1-9]\d|[6-9]\d\d)\d\d$/.test(version)];
    else if (found === '/*') at = code.indexOf('*/', at) + 2 || end;
    else if (found === '*/' && isInComment) isInComment = isSkipped = false;
    else {
      const isQuoted = '\'"`'.includes(found);
      if (isQuoted) at = scanner.endOfQuoted(code, start);
      const word = isQuoted ? '' : found.toUpperCase();
      tokens.push({ gap: code.slice(gapStart, start), text: code.slice(start, at), word, isSkipped });
      gapStart = at;
    }
    // A comment that is not closed.
    if (at <= start) at = end;
  }
  return {
    tokens,
    print: () => tokens.map((token) => token.gap + token.text).join('') + text.slice(gapStart),
  };
}

/** What a token names, in lower case, as a server on Windows or macOS compares it. */
export function nameOf(token: Token | undefined): string | undefined {
  const [text, quote] = [token?.text ?? '', token?.text.charAt(0) ?? ''];
  if (quote === '`' || quote === '"')
    return text
      .slice(1, -1)
      .replaceAll(quote + quote, quote)
      .toLowerCase();
  return /^[\w$\x80-\xff]/.test(text) ? text.toLowerCase() : undefined;
}

export function erase(tokens: Token[]): void {
  for (const token of tokens) token.text = '';
}

export const spell = (tokens: Token[]): string => tokens.map(({ text }) => text).join(' ');

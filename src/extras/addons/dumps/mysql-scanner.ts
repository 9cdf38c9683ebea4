import { BLANK, END_OF_BLANKS, END_OF_LINE, faultAt, type Piece, Scanner } from './scanner.ts';

const END_OF_COMMENT = /\*\//g;
const [LINE_COMMENT, COMMAND] = [/--|#/y, /delimiter[ \t]/iy];
/** One that begins with `!` holds code, except for the line that puts the client in its sandbox. */
const BLOCK_COMMENT = /\/\*(?!M?!(?!999999))/y;
const SETTING = /^(\/\*M?!\d*\s*)?SET\s/i;

/** In these, the second byte of a character can look like a backslash or a backtick. */
const TWO_BYTES: Record<string, string> = {
  ...Object.fromEntries(['big5', 'gbk'].map((name) => [name, String.raw`[\x81-\xfe][\x40-\xfe]|`])),
  ...Object.fromEntries(
    ['sjis', 'cp932'].map((name) => [name, String.raw`[\x81-\x9f\xe0-\xfc][\x40-\xfc]|`]),
  ),
};

export const hasTwoBytes = (charset: string): boolean => Object.hasOwn(TWO_BYTES, charset);

/** Follows MariaDB's client: `DELIMITER` says what ends a statement, and `sql_mode` what ends a string. */
export class MysqlScanner extends Scanner {
  protected readonly ofRows = /^(insert|replace|update)\s/i;
  protected readonly maxMegabytes = 2;
  delimiter = ';';
  charset = '';
  private modes = { current: '', saved: '' };
  private marks = this.marksOf();
  private closers = this.closersOf();
  /** What ends the string, name or comment that the scanner is in. */
  private closer: RegExp | undefined;
  private isInStatement = false;

  private marksOf(): RegExp {
    const delimiter = this.delimiter.replace(/[^\w\x80-\xff]/g, '\\$&');
    return new RegExp(String.raw`${delimiter}|['"\x60#]|--(?=[ \t-\r])|/\*(?!M?!)`, 'g');
  }

  private closersOf(): Record<string, RegExp> {
    const { current } = this.modes;
    const pair = hasTwoBytes(this.charset) ? TWO_BYTES[this.charset] : '';
    const closer = (quote: string, escapes: boolean): RegExp =>
      new RegExp(`${pair}${escapes ? String.raw`\\[^]|` : ''}${quote}${quote}?`, 'g');
    const escapes = !/NO_BACKSLASH_ESCAPES/i.test(current);
    return {
      "'": closer("'", escapes),
      '"': closer('"', escapes && !/ANSI/i.test(current)),
      '`': closer('`', false),
    };
  }

  /** Where the string or name ends that begins at this place of a statement. */
  endOfQuoted(text: string, start: number): number {
    const closer = this.closers[text.charAt(start)] ?? END_OF_LINE;
    closer.lastIndex = start + 1;
    for (let found = closer.exec(text); found; found = closer.exec(text))
      if (found[0].length < 2) return closer.lastIndex;
    return text.length;
  }

  protected get unclosed(): string | undefined {
    if (this.closer === END_OF_COMMENT) return 'a comment';
    return this.closer && this.closer !== END_OF_LINE ? 'a quoted text' : undefined;
  }

  protected step(): boolean {
    if (!this.kind) this.beginPiece();
    if (this.kind === 'gap') return this.skipPast(END_OF_BLANKS) !== undefined;
    const mark = this.skipPast(this.closer ?? this.marks);
    if (mark === undefined) return false;
    if (this.closer) {
      if (mark.length === 2 && this.closer !== END_OF_COMMENT) return false;
      this.closer = undefined;
      return !this.isInStatement;
    }
    if (mark === this.delimiter) return true;
    this.closer = mark === '/*' ? END_OF_COMMENT : (this.closers[mark] ?? END_OF_LINE);
    return false;
  }

  private beginPiece(): void {
    if (this.sees(LINE_COMMENT) || this.sees(COMMAND)) this.closer = END_OF_LINE;
    else if (this.sees(BLOCK_COMMENT)) this.closer = END_OF_COMMENT;
    if (this.closer) this.begin(this.sees(COMMAND) ? 'command' : 'comment');
    else this.begin(this.sees(BLANK) ? 'gap' : 'statement');
    this.isInStatement = this.kind === 'statement';
    // The star of `/*/` is not that of its end.
    if (this.closer === END_OF_COMMENT) this.stepBack(-2);
  }

  protected noteEnd({ kind, text, line }: Piece): void {
    if (kind === 'command') {
      const [, , delimiter] = /^\w+[ \t]+(['"`]?)([^\s\\'"`]{1,15})\1(?!\S)/.exec(text) ?? [];
      if (!delimiter) throw faultAt(line, 'DELIMITER needs 1 to 15 characters, such as ;;');
      this.delimiter = delimiter;
      this.marks = this.marksOf();
    } else if (kind === 'statement' && SETTING.test(this.head)) this.noteSettings(text.slice(0, 2000));
  }

  private noteSettings(text: string): void {
    const { modes, charset } = this;
    const before = modes.current;
    if (/=\s*@@(\w+\.)?sql_mode/i.test(text)) modes.saved = modes.current;
    const [, value] = /(?<!\w)sql_mode\s*=\s*('[^']*'|"[^"]*"|@?\w+)/i.exec(text) ?? [];
    if (value) modes.current = value.startsWith('@') ? modes.saved : value;
    this.charset = /SET\s+NAMES\s+'?(\w+)/i.exec(text)?.[1]?.toLowerCase() ?? charset;
    if (modes.current !== before || this.charset !== charset) this.closers = this.closersOf();
  }
}

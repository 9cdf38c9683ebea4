import { BLANK, END_OF_BLANKS, END_OF_LINE, type Piece, Scanner } from './scanner.ts';

const LETTER = String.raw`[\w$\x80-\xff]`;
const MARK = new RegExp(
  String.raw`['";()]|--|/\*|\\[;:]?|(?<!${LETTER})(?:e'|\$(?:[a-z_\x80-\xff][\w\x80-\xff]{0,900})?\$|(?:begin|case|end)(?!${LETTER}))`,
  'gi',
);
const ENDS = { string: /''?/g, escaped: /\\[^]|''?/g, name: /"/g, comment: /\/\*|\*\//g };
const END_OF_ROWS = /\n\\\.(?=\r?\n|\r?$)/g;
const [LINE_COMMENT, BLOCK_COMMENT, COMMAND] = [/--/y, /\/\*/y, /\\/y];
const ROUTINE = /^create\s+(or\s+replace\s+)?(function|procedure)\b/i;

const takesRows = (text: string): boolean =>
  /^\\?copy\s/i.test(text) && /\bfrom\s+stdin\b/i.test(text.replace(/"[^"]*"|'[^']*'/g, '""'));

/** Follows psql, for which a semicolon ends nothing in quotes, comments, brackets or a `BEGIN ATOMIC` body. */
export class PsqlScanner extends Scanner {
  protected readonly ofRows = /^(insert|select)\s/i;
  protected readonly maxMegabytes = 32;
  /** What ends the string, name, comment or rows that the scanner is in. */
  private closer: RegExp | undefined;
  private depths = { brackets: 0, blocks: 0, comments: 0 };
  private hasStandardStrings = true;
  private areRowsNext = false;
  private isInStatement = false;

  protected get unclosed(): string | undefined {
    if (this.closer === END_OF_ROWS || this.areRowsNext) return 'the data of a COPY';
    if (this.closer === ENDS.comment) return 'a comment';
    return this.closer && this.closer !== END_OF_LINE ? 'a quoted text' : undefined;
  }

  protected step(): boolean {
    if (!this.kind) this.beginPiece();
    if (this.kind === 'gap') return this.skipPast(END_OF_BLANKS) !== undefined;
    return this.closer ? this.stepInside(this.closer) : this.stepInCode();
  }

  private beginPiece(): void {
    if (this.areRowsNext) [this.closer, this.areRowsNext] = [END_OF_ROWS, false];
    else if (this.sees(LINE_COMMENT) || this.sees(COMMAND)) this.closer = END_OF_LINE;
    else if (this.sees(BLOCK_COMMENT)) this.closer = ENDS.comment;
    if (this.closer === END_OF_ROWS) this.begin('rows');
    else if (this.closer) this.begin(this.sees(COMMAND) ? 'command' : 'comment');
    else this.begin(this.sees(BLANK) ? 'gap' : 'statement');
    this.isInStatement = this.kind === 'statement';
  }

  private stepInside(closer: RegExp): boolean {
    const mark = this.skipPast(closer);
    if (mark === undefined || mark === "''" || mark.startsWith('\\')) return false;
    if (closer === ENDS.comment && (this.depths.comments += mark === '/*' ? 1 : -1) > 0) return false;
    this.closer = undefined;
    return !this.isInStatement;
  }

  private stepInCode(): boolean {
    const { depths } = this;
    const mark = this.skipPast(MARK);
    if (mark === undefined) return false;
    if (mark === '(') depths.brackets++;
    else if (mark === ')') depths.brackets = Math.max(0, depths.brackets - 1);
    else if (mark === "'") this.closer = this.hasStandardStrings ? ENDS.string : ENDS.escaped;
    else if (mark === ';') return depths.brackets === 0 && depths.blocks === 0;
    else if (mark === '"') this.closer = ENDS.name;
    else if (mark === '--') this.closer = END_OF_LINE;
    else if (mark === '/*') [this.closer, depths.comments] = [ENDS.comment, 1];
    else if (mark === '\\') return (this.stepBack(1), true);
    else if (mark.endsWith("'")) this.closer = ENDS.escaped;
    else if (mark.startsWith('$')) this.closer = new RegExp(mark.replaceAll('$', '\\$'), 'g');
    else if (depths.brackets === 0 && ROUTINE.test(this.head)) this.countBlock(mark.toLowerCase());
    return false;
  }

  private countBlock(word: string): void {
    if (word === 'begin' || (word === 'case' && this.depths.blocks > 0)) this.depths.blocks++;
    else if (word === 'end' && this.depths.blocks > 0) this.depths.blocks--;
  }

  protected noteEnd({ kind, text }: Piece): void {
    if (kind !== 'statement' && kind !== 'command') return;
    this.depths = { brackets: 0, blocks: 0, comments: 0 };
    this.areRowsNext = takesRows(text);
    const [, value] = /^set standard_conforming_strings (?:=|to) '?(\w+)/i.exec(this.head) ?? [];
    if (value) this.hasStandardStrings = !/^(off|false)$/i.test(value);
  }
}

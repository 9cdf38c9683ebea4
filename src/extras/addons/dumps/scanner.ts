import { PaasError } from '../../../lib/errors.ts';

/** A dump is read as Latin-1, so each character is a byte and any encoding passes through unharmed. */
export interface Piece {
  /** `command` is for the client. `rows` belongs to the statement before it, as its data or as its rest. */
  kind: 'gap' | 'comment' | 'command' | 'statement' | 'rows';
  text: string;
  line: number;
}

/** No mark that a scanner looks for is longer, so none is torn between two chunks. */
const LOOKAHEAD = 1024;
/** A statement of rows is passed on in parts, of which the first has at least this much. */
const PART_BYTES = 64 * 1024;

function countLines(text: string): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) count++;
  return count;
}

export const faultAt = (line: number, cause: string, hint?: string): PaasError =>
  new PaasError(`line ${line} of the dump: ${cause}`, hint);

/** Splits SQL where the database's own client would. It holds one piece at a time, and reads each byte once. */
export abstract class Scanner {
  /** Reads on in the piece, and returns true at its end. */
  protected abstract step(): boolean;
  /** Sees each piece before the next one is read. */
  protected abstract noteEnd(piece: Piece): void;
  /** What has begun and must end before the dump does. */
  protected abstract get unclosed(): string | undefined;
  /** How a statement begins that may have any length. */
  protected abstract readonly ofRows: RegExp;
  protected abstract readonly maxMegabytes: number;

  /** Of the piece that is being read, if one has begun. */
  protected kind: Piece['kind'] | undefined;
  /** The first characters of that piece. */
  protected head = '';
  private text = '';
  private at = 0;
  private limit = 0;
  private from = 0;
  private held = '';
  private line = 1;
  private firstLine = 1;

  protected begin(kind: Piece['kind']): void {
    this.kind = kind;
    this.head = this.text.slice(this.at, this.at + 64);
    this.firstLine = this.line;
  }

  /** Whether this sticky pattern comes next. */
  protected sees(pattern: RegExp): boolean {
    pattern.lastIndex = this.at;
    return pattern.test(this.text);
  }

  /** Moves past the next match of a global pattern, or as far as is known to have none. */
  protected skipPast(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.at;
    const found = pattern.exec(this.text);
    const isFound = found !== null && found.index < this.limit;
    this.at = isFound ? found.index + found[0].length : this.limit;
    return isFound ? found[0] : undefined;
  }

  protected stepBack(count: number): void {
    this.at -= count;
  }

  private cut(): Piece {
    const piece = {
      kind: this.kind ?? 'gap',
      text: this.held + this.text.slice(this.from, this.at),
      line: this.line,
    };
    [this.held, this.from] = ['', this.at];
    this.line += countLines(piece.text);
    return piece;
  }

  private end(): Piece {
    const piece = this.cut();
    this.assertSize(piece.text);
    this.kind = undefined;
    this.noteEnd(piece);
    return piece;
  }

  private get isEndless(): boolean {
    return this.kind === 'gap' || this.kind === 'rows' || this.ofRows.test(this.head);
  }

  private assertSize({ length }: string): void {
    if (length <= this.maxMegabytes * 1024 ** 2 || this.isEndless) return;
    throw faultAt(
      this.firstLine,
      `this ${this.kind} is longer than the limit of ${this.maxMegabytes} MB`,
      'Look for a quote that is not closed. Rows may have any length.',
    );
  }

  /** Without a chunk, the dump has ended. */
  *read(chunk?: Buffer): Iterable<Piece> {
    // A pattern may look one character back.
    const kept = Math.min(this.at, 1);
    this.text = this.text.slice(this.at - kept) + (chunk?.toString('latin1') ?? '');
    this.from = this.at = kept;
    this.limit = this.text.length - (chunk ? LOOKAHEAD : 0);
    while (this.at < this.limit) if (this.step()) yield this.end();
    if (!chunk && this.unclosed)
      throw faultAt(this.firstLine, `${this.unclosed} has no end, so the dump is cut short or is not SQL`);
    if (!this.kind) return;
    if (!chunk) return yield this.end();
    this.held += this.text.slice(this.from, this.at);
    this.from = this.at;
    this.assertSize(this.held);
    if (this.held.length < PART_BYTES || !this.isEndless) return;
    yield this.cut();
    if (this.kind === 'statement') this.kind = 'rows';
  }
}

const BYTE_ORDER_MARK = '\xef\xbb\xbf';
export const BLANK = new RegExp(String.raw`[ \t-\r]|${BYTE_ORDER_MARK}`, 'y');
export const END_OF_BLANKS = new RegExp(String.raw`${BYTE_ORDER_MARK}|(?=[^ \t-\r])`, 'g');
export const END_OF_LINE = /(?=\n)/g;

/** Gives a piece's new text, or null to leave it out together with its rows. */
export type Editor = (piece: Piece) => string | null;

async function* batches(input: AsyncIterable<Buffer>, scanner: Scanner): AsyncIterable<Iterable<Piece>> {
  for await (const chunk of input) yield scanner.read(chunk);
  yield scanner.read();
}

export async function visit(
  input: AsyncIterable<Buffer>,
  scanner: Scanner,
  see: (piece: Piece) => void,
): Promise<void> {
  for await (const pieces of batches(input, scanner)) for (const piece of pieces) see(piece);
}

/** Rows reach no editor. Each line keeps its number, so that the server's errors name the dump's own lines. */
export async function* edited(
  input: AsyncIterable<Buffer>,
  scanner: Scanner,
  edit: Editor,
  opening = '',
): AsyncIterable<Buffer> {
  let [output, isLeftOut] = [opening, false];
  for await (const pieces of batches(input, scanner)) {
    for (const piece of pieces) {
      let text: string | null;
      if (piece.kind === 'gap') text = piece.text.replace(BYTE_ORDER_MARK, '');
      else if (piece.kind === 'rows') text = isLeftOut ? null : piece.text;
      else isLeftOut = (text = edit(piece)) === null;
      output += text ?? '';
      if (text !== piece.text)
        output += '\n'.repeat(Math.max(0, countLines(piece.text) - countLines(text ?? '')));
    }
    yield Buffer.from(output, 'latin1');
    output = '';
  }
}

export const severalDatabases = (names: Iterable<string>): PaasError =>
  new PaasError(
    `the dump has several databases, such as ${[...names].join(' and ')}, and an import replaces only the database app`,
    'Dump one, or use addons:connect.',
  );

/** A client rolls back a transaction that is left open, and says nothing. */
export class Transactions {
  private openedAt: number | undefined;

  see({ kind, text, line }: Piece): void {
    if (kind !== 'statement' || text.length > 200) return;
    if (/^(START TRANSACTION|BEGIN(?!\s+NOT\s))\b/i.test(text)) this.openedAt ??= line;
    else if (/^(COMMIT|END|ROLLBACK)\b/i.test(text)) this.openedAt = undefined;
  }

  assertEnded(): void {
    if (this.openedAt)
      throw faultAt(this.openedAt, 'this transaction has no COMMIT, so the dump is cut short');
  }
}

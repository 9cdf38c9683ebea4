const MAGIC = 'PGDMP';
const CUSTOM_FORMAT = 1;
/** What PostgreSQL 12 to 15 write and read. 16 has 15, and 17 has 16. */
const PLAIN_MINOR = 14;
const NEWEST_MINOR = 16;
const [NO_COMPRESSION, GZIP] = [0, 1];
const [OFFSET_UNKNOWN, OFFSET_KNOWN] = [1, 2];

const readableMinor = (major: number): number => (major >= 17 ? Infinity : major === 16 ? 15 : PLAIN_MINOR);

class NeedsMore extends Error {}

/** Reads the start of an archive, and collects what is to be written in its place. */
class Rewriter {
  at = 0;
  readonly written: Buffer[] = [];
  intSize = 4;

  constructor(private readonly source: Buffer) {}

  take(count: number): Buffer {
    if (this.at + count > this.source.length) throw new NeedsMore();
    return this.source.subarray(this.at, (this.at += count));
  }

  /** A sign, then the digits from the lowest. */
  takeInt(): number {
    const [sign, ...digits] = this.take(1 + this.intSize);
    return (sign ? -1 : 1) * digits.reduceRight((sum, digit) => sum * 256 + digit, 0);
  }

  takeText(): string | null {
    const length = this.takeInt();
    return length < 0 ? null : this.take(length).toString('latin1');
  }

  putInt(value: number): number {
    const digits = Array.from({ length: this.intSize }, (_, place) => (Math.abs(value) / 256 ** place) % 256);
    this.written.push(Buffer.from([value < 0 ? 1 : 0, ...digits]));
    return value;
  }

  putText(text: string | null): string | null {
    this.putInt(text?.length ?? -1);
    this.written.push(Buffer.from(text ?? '', 'latin1'));
    return text;
  }

  copyInts(count: number): void {
    for (let done = 0; done < count; done++) this.putInt(this.takeInt());
  }

  copyTexts(count: number): void {
    for (let done = 0; done < count; done++) this.putText(this.takeText());
  }
}

/**
 * pg_restore refuses an archive from a newer PostgreSQL, although only the header and the table of
 * contents differ. Returns the same bytes with those two as `major` reads them.
 */
function rewrite(start: Buffer, major: number): Buffer {
  const archive = new Rewriter(start);
  if (archive.take(MAGIC.length).toString('latin1') !== MAGIC) return start;
  const [version, minor = 0, , intSize = 0, offsetSize = 0, format] = archive.take(6);
  if (version !== 1 || format !== CUSTOM_FORMAT || minor <= readableMinor(major) || minor > NEWEST_MINOR)
    return start;
  archive.intSize = intSize;
  const [compression] = archive.take(1);
  if (compression !== NO_COMPRESSION && compression !== GZIP) return start;
  archive.written.push(Buffer.from(MAGIC), Buffer.from([1, PLAIN_MINOR, 0, intSize, offsetSize, format]));
  archive.putInt(compression === GZIP ? -1 : 0);
  // The time; then the database's name, and the versions of the server and of pg_dump.
  archive.copyInts(7);
  archive.copyTexts(3);
  for (let left = archive.putInt(archive.takeInt()); left > 0; left--)
    rewriteEntry(archive, minor, offsetSize);
  return Buffer.concat([...archive.written, start.subarray(archive.at)]);
}

function rewriteEntry(archive: Rewriter, minor: number, offsetSize: number): void {
  // Its id and whether it has data; then the catalogue's two ids, and its name.
  archive.copyInts(2);
  archive.copyTexts(3);
  const [kind, section, definition] = [archive.takeText(), archive.takeInt(), archive.takeText()];
  // Large objects were once made one by one, and are now a list of ids.
  const isList = kind === 'BLOB METADATA';
  archive.putText(isList ? 'pg_largeobject' : kind);
  archive.putInt(section);
  archive.putText(
    isList ? (definition?.replace(/^\d+$/gm, 'SELECT pg_catalog.lo_create($&);') ?? null) : definition,
  );
  // How to drop it and to copy into it; its schema, tablespace and access method.
  archive.copyTexts(5);
  if (minor >= 16) archive.takeInt();
  // Its owner and a flag; then what it depends on.
  archive.copyTexts(2);
  while (archive.putText(archive.takeText()) !== null);
  // The data has moved, and pg_restore can look for it.
  const [state = 0] = archive.take(1 + offsetSize);
  archive.written.push(
    Buffer.from([state === OFFSET_KNOWN ? OFFSET_UNKNOWN : state]),
    Buffer.alloc(offsetSize),
  );
}

/** Passes a dump on so that this major version of PostgreSQL can read it. Anything but a newer archive stays as it is. */
export async function* readableBy(major: number, dump: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  let held: Buffer[] | undefined = [];
  const attempt = (start: Buffer): Buffer | undefined => {
    try {
      return rewrite(start, major);
    } catch (error) {
      if (error instanceof NeedsMore) return undefined;
      throw error;
    }
  };
  let [size, nextTry] = [0, 0];
  for await (const chunk of dump) {
    if (!held) yield chunk;
    else if (held.push(chunk) && (size += chunk.length) >= nextTry) {
      const rewritten = attempt(Buffer.concat(held));
      nextTry = size * 2;
      if (!rewritten) continue;
      held = undefined;
      yield rewritten;
    }
  }
  if (held) yield attempt(Buffer.concat(held)) ?? Buffer.concat(held);
}

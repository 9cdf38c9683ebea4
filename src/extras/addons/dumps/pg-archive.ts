import { PaasError } from '../../../lib/errors.ts';

const MAGIC = 'PGDMP';
/** A tar and a folder have the same table of contents. */
const [CUSTOM_FORMAT, FILES_FORMAT] = [1, 3];
/** PostgreSQL 9.0 writes 12, and 12 to 15 write and read 14. 16 has 15, and 17 and 18 have 16. */
const [OLDEST_MINOR, PLAIN_MINOR, NEWEST_MINOR] = [12, 14, 16];
const COMPRESSIONS = ['none', 'gzip', 'lz4', 'zstd'];
const [OFFSET_UNKNOWN, OFFSET_KNOWN] = [1, 2];
const [MAX_DEFINITION_BYTES, MAX_TEXT_BYTES, MAX_ID_BYTES] = [32 * 1024 ** 2, 1024 ** 2, 10];
/** pg_dump lists 1,000 large objects in one entry, and their grants are repeated for each. */
const MAX_LISTED = 1000;

const readableMinor = (major: number): number => (major >= 17 ? Infinity : major === 16 ? 15 : PLAIN_MINOR);
const damaged = (cause: string): PaasError =>
  new PaasError(
    `the dump is damaged or cut short: ${cause}`,
    'If it was written through a terminal, as by ssh -t or docker exec -t, dump it again without.',
  );
const AS_SQL =
  'Where PostgreSQL is as new as the dump, turn it into SQL: pg_restore --create --file=dump.sql FILE';

/** Reads the start of an archive, and collects what is to be written in its place. */
class Archive {
  intSize = 4;
  /** Whether what is put is written, or else what is taken. */
  rewrites = false;
  written: Buffer[] = [];
  unread: Buffer = Buffer.alloc(0);

  constructor(private readonly chunks: AsyncIterator<Buffer>) {}

  async has(count: number): Promise<boolean> {
    const parts = [this.unread];
    let size = this.unread.length;
    while (size < count) {
      const next = await this.chunks.next();
      if (next.done) break;
      parts.push(next.value);
      size += next.value.length;
    }
    if (parts.length > 1) this.unread = Buffer.concat(parts);
    return size >= count;
  }

  async take(count: number): Promise<Buffer> {
    if (this.unread.length < count && !(await this.has(count)))
      throw damaged('it ends in its table of contents');
    const taken = this.unread.subarray(0, count);
    this.unread = this.unread.subarray(count);
    if (!this.rewrites) this.written.push(taken);
    return taken;
  }

  /** A sign, then the digits from the lowest. */
  async takeInt(): Promise<number> {
    const bytes = await this.take(1 + this.intSize);
    return (bytes[0] ? -1 : 1) * bytes.readUIntLE(1, this.intSize);
  }

  async takeText(maxBytes: number = MAX_TEXT_BYTES): Promise<string | null> {
    const length = await this.takeInt();
    if (length > maxBytes)
      throw damaged(`it claims a text of ${length} bytes, where the limit is ${maxBytes}`);
    return length < 0 ? null : (await this.take(length)).toString('latin1');
  }

  async takeTexts(count: number): Promise<(string | null)[]> {
    const texts = [];
    while (texts.length < count) texts.push(await this.takeText());
    return texts;
  }

  put(...values: (Buffer | number | string | null)[]): void {
    for (const value of this.rewrites ? values : []) {
      if (typeof value === 'number') {
        const bytes = Buffer.alloc(1 + this.intSize, value < 0 ? 1 : 0);
        bytes.writeUIntLE(Math.abs(value), 1, this.intSize);
        this.written.push(bytes);
      } else if (typeof value === 'string') this.put(value.length, Buffer.from(value, 'latin1'));
      else if (value) this.written.push(value);
      else this.put(-1);
    }
  }

  flush(): Buffer {
    return Buffer.concat(this.written.splice(0));
  }
}

interface Layout {
  minor: number;
  offsetSize: number;
  isCustom: boolean;
  /** The ids of large objects, by the entry that lists them. */
  lists: Map<string, string>;
  hasLargeObjects?: boolean;
}

async function passEntry(archive: Archive, layout: Layout): Promise<void> {
  const { minor, lists } = layout;
  const [id, hasData] = [await archive.takeInt(), await archive.takeInt()];
  const [catalogue = null, oid = null, name = null, kind = null] = await archive.takeTexts(4);
  const section = await archive.takeInt();
  let definition = await archive.takeText(MAX_DEFINITION_BYTES);
  // How to drop it and to copy into it; its schema, tablespace and access method.
  const details = await archive.takeTexts(minor >= 14 ? 5 : 4);
  if (minor >= 16) await archive.takeInt();
  const ownerAndFlag = await archive.takeTexts(2);
  let needed = await archive.takeText(MAX_ID_BYTES);

  // Large objects were once made and granted one by one, and are now a list of ids.
  const isList = kind === 'BLOB METADATA';
  const list = kind === 'ACL' && name?.startsWith('LARGE OBJECTS ') && lists.get(needed ?? '');
  if (isList && archive.rewrites) lists.set(String(id), definition ?? '');
  if (archive.rewrites && definition && (isList || list)) {
    const ids = (list || definition).split('\n', MAX_LISTED + 2).filter(Boolean);
    const each = isList ? 'SELECT pg_catalog.lo_create(0);\n' : definition;
    if (ids.length > MAX_LISTED || each.length > 16 * 1024 || ids.some((one) => !/^\d{1,10}$/.test(one)))
      throw damaged('a list of large objects is not as pg_dump writes it');
    // Each list has one such entry, and to serve more would let a small dump grow without bounds.
    if (list) lists.delete(needed ?? '');
    definition = ids.map((one) => each.replace(/(?<=lo_create\(|ON LARGE OBJECT )\d+/g, one)).join('');
  }
  archive.put(id, hasData, catalogue, oid, name, isList ? 'pg_largeobject' : kind, section, definition);
  archive.put(...details, ...ownerAndFlag, needed);
  while (needed !== null) {
    archive.put((needed = await archive.takeText(MAX_ID_BYTES)));
    if (archive.written.length > 1_000_000) throw damaged('an entry depends on too many others');
  }

  if (layout.isCustom) {
    // The data has moved, and pg_restore can look for it.
    const [state = 0] = await archive.take(1 + layout.offsetSize);
    archive.put(
      Buffer.from([state === OFFSET_KNOWN ? OFFSET_UNKNOWN : state]),
      Buffer.alloc(layout.offsetSize),
    );
  } else {
    // The first such entry loads all that blobs.toc lists.
    const file = await archive.takeText();
    archive.put(kind === 'BLOBS' && layout.hasLargeObjects ? '' : file);
    layout.hasLargeObjects ||= kind === 'BLOBS';
  }
}

/** Returns how the entries are laid out, unless only pg_restore can know. */
async function passHeader(archive: Archive, major: number): Promise<Layout | undefined> {
  const isArchive =
    (await archive.has(MAGIC.length + 6)) && archive.unread.toString('latin1', 0, MAGIC.length) === MAGIC;
  if (!isArchive) return undefined;
  const [version, minor = 0, , intSize = 0, offsetSize = 0, format] = archive.unread.subarray(MAGIC.length);
  const isCustom = format === CUSTOM_FORMAT;
  if (version !== 1 || (minor > NEWEST_MINOR && minor > readableMinor(major)))
    throw new PaasError(
      `the dump has the format ${version}.${minor}, which PostgreSQL ${major} cannot read`,
      AS_SQL,
    );
  if (minor < OLDEST_MINOR || minor > NEWEST_MINOR) return undefined;
  if (intSize !== 4 || (!isCustom && format !== FILES_FORMAT))
    throw damaged('its header is not that of pg_dump');
  // An unpacked tar of 17 or later names files of large objects that are not there.
  archive.rewrites = minor > (isCustom ? readableMinor(major) : PLAIN_MINOR);
  await archive.take(MAGIC.length + 6);
  const compression = minor >= 15 ? ((await archive.take(1))[0] ?? 0) : await archive.takeInt();
  if (archive.rewrites && isCustom && compression > 1)
    throw new PaasError(
      `the dump is compressed with ${COMPRESSIONS[compression] ?? 'an unknown method'}, which PostgreSQL ${major} cannot read`,
      `Dump it again with --compress=gzip. Or: ${AS_SQL}`,
    );
  archive.put(
    Buffer.from(MAGIC),
    Buffer.from([1, PLAIN_MINOR, 0, intSize, offsetSize, format ?? 0]),
    compression ? -1 : 0,
  );
  // The time; then the database's name, and the versions of the server and of pg_dump.
  for (let field = 0; field < 7; field++) archive.put(await archive.takeInt());
  archive.put(...(await archive.takeTexts(3)));
  return { minor, offsetSize, isCustom, lists: new Map() };
}

/**
 * pg_restore refuses an archive from a newer PostgreSQL, although only the header and the table of contents differ.
 * This passes a dump on with those two as `major` reads them, and within limits. Anything but an archive stays as it is.
 */
export async function* readableBy(major: number, dump: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  const chunks = dump[Symbol.asyncIterator]();
  const archive = new Archive(chunks);
  const layout = await passHeader(archive, major);
  if (layout) {
    const count = await archive.takeInt();
    archive.put(count);
    for (let done = 0; done < count; done++) {
      await passEntry(archive, layout);
      yield archive.flush();
    }
  }
  yield Buffer.concat([archive.flush(), archive.unread]);
  yield* { [Symbol.asyncIterator]: () => chunks };
}

import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import type { Header } from 'tar-stream';
import { errorCode, PaasError } from '../../../lib/errors.ts';
import { bare, MAX_PATH_BYTES } from '../../../lib/text/paths.ts';
import { parseState } from '../../../state/store.ts';
import { ARCHIVE_FORMAT, CHECKSUMS_FILE, FOLDER_PARTS, Manifest, MANIFEST_FILE, PARTS } from './manifest.ts';
import type { StagedParts } from './staged-parts.ts';

const MAX_INDEX_BYTES = 32 * 1024 * 1024;

const refused = (cause: string): PaasError => new PaasError(`the archive ${cause}`);

const quoted = (name: string): string => JSON.stringify(name.length > 200 ? `${name.slice(0, 200)}…` : name);

type TarEntry = AsyncIterable<Buffer> & { header: Header & { pax?: Record<string, string> | null } };

async function* tarEntries(input: Readable, signal: AbortSignal): AsyncIterable<TarEntry> {
  const extract = (await import('tar-stream')).extract();
  // The library has no option for this. It would copy all of such a header for each one that follows.
  Object.defineProperty(extract, '_paxGlobal', {
    get: () => null,
    set() {
      throw refused('has a global header, which a paas backup never does');
    },
  });
  // Also while nothing arrives.
  const cancel = (): void => void extract.destroy(signal.reason as Error);
  signal.throwIfAborted();
  signal.addEventListener('abort', cancel);
  input.on('error', (error) => extract.destroy(error)).pipe(extract);
  try {
    for await (const entry of extract) {
      yield entry as TarEntry;
      entry.resume();
    }
  } finally {
    signal.removeEventListener('abort', cancel);
    input.destroy();
  }
}

/** Fills `parts`, and returns only if the whole archive is sound. */
export async function readArchive(
  input: Readable,
  parts: StagedParts,
  onBytes: (count: number) => void,
  signal: AbortSignal,
): Promise<Manifest> {
  try {
    const manifest = await unpack(tarEntries(input, signal), parts, onBytes);
    for (const [name] of FOLDER_PARTS)
      if (parts.has(name)) await assertStaysInside(tarEntries(Readable.from(parts.read(name)), signal));
    return manifest;
  } catch (error) {
    signal.throwIfAborted();
    if (error instanceof PaasError || errorCode(error)?.startsWith('E')) throw error;
    throw refused('is cut short, damaged, or not a paas backup');
  } finally {
    input.destroy();
  }
}

async function unpack(
  entries: AsyncIterable<TarEntry>,
  parts: StagedParts,
  onBytes: (count: number) => void,
): Promise<Manifest> {
  const small = new Map<string, string>();
  let checksums = '';
  for await (const entry of entries) {
    const { name, type, size = 0 } = entry.header;
    if (type === 'directory' && PARTS.some((known) => `${known}/` === name)) continue;
    const part = PARTS.find(
      (known) => name.startsWith(`${known}/`) && /^\d+$/.test(name.slice(known.length + 1)),
    );
    const isIndex =
      [MANIFEST_FILE, CHECKSUMS_FILE].includes(name) && size <= MAX_INDEX_BYTES && !small.has(name);
    if (type !== 'file' || !(part || isIndex))
      throw refused(`holds ${quoted(name)}, which a paas backup never does`);
    const hash = createHash('sha256');
    const chunks: Buffer[] = [];
    for await (const chunk of entry) {
      hash.update(chunk);
      if (part) parts.append(part, chunk);
      else chunks.push(chunk);
      onBytes(chunk.length);
    }
    if (!part) small.set(name, Buffer.concat(chunks).toString());
    if (name !== CHECKSUMS_FILE) checksums += `${hash.digest('hex')}  ${name}\n`;
    // Before a later format's entries could be mistaken for damage.
    if (name === MANIFEST_FILE) assertKnownFormat(small.get(name) ?? '');
  }
  if (!small.has(CHECKSUMS_FILE)) throw refused('is cut short, or not a paas backup');
  if (small.get(CHECKSUMS_FILE) !== checksums) throw refused('does not match its checksums');
  return parseState("the archive's manifest", small.get(MANIFEST_FILE) ?? '', Manifest, ARCHIVE_FORMAT);
}

function assertKnownFormat(manifest: string): void {
  const format = Number(/"format": (\d+)/.exec(manifest)?.[1]);
  if (format > ARCHIVE_FORMAT)
    throw new PaasError(`the archive has format ${format}, from a newer paas`, 'Upgrade paas.');
}

/** A link may point anywhere, as it could in the app's own folder, but nothing may be written through one. */
async function assertStaysInside(entries: AsyncIterable<TarEntry>): Promise<void> {
  const links = new Set<string>();
  // Only a folder whose path is as long as a link's needs to be looked up.
  const linkLengths = new Set<number>();
  const leaves = (written: string): boolean => {
    if (written.length > MAX_PATH_BYTES)
      throw new PaasError(
        `the archive holds ${quoted(written)}, which is longer than the 4,096 bytes that Linux takes as a path`,
        'Remove or rename that in the app, and back it up again.',
      );
    const path = plain(written);
    for (let slash = path.indexOf('/'); slash >= 0; slash = path.indexOf('/', slash + 1))
      if (linkLengths.has(slash) && links.has(path.slice(0, slash))) return true;
    return written.startsWith('/') || `/${path}/`.includes('/../');
  };
  for await (const { header } of entries) {
    const { type, linkname } = header;
    const name = header.pax?.['GNU.sparse.name'] ?? header.name;
    if (leaves(name) || (type === 'link' && leaves(linkname ?? '')) || type?.endsWith('device'))
      throw refused(`holds ${quoted(name)}, which would leave the app's folder`);
    // A hard link to a link is one more.
    if (type !== 'symlink' && !(type === 'link' && links.has(plain(linkname ?? '')))) continue;
    const link = bare(plain(name));
    links.add(link);
    linkLengths.add(link.length);
  }
}

/** With no `.` and no empty part, but for a closing slash. */
const plain = (path: string): string =>
  path
    .split('/')
    .filter((part, at, all) => (part ? part !== '.' : at === all.length - 1))
    .join('/');

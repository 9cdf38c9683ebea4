import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import { Readable } from 'node:stream';
import type { Header } from 'tar-stream';
import { errorCode, PaasError } from '../../errors.ts';
import { parseState } from '../../state/store.ts';
import { ARCHIVE_FORMAT, CHECKSUMS_FILE, FOLDER_PARTS, Manifest, MANIFEST_FILE, PARTS } from './manifest.ts';
import type { StagedParts } from './staged-parts.ts';

const MAX_INDEX_BYTES = 32 * 1024 * 1024;

const refused = (cause: string): PaasError => new PaasError(`the archive ${cause}`);

type TarEntry = AsyncIterable<Buffer> & { header: Header };

async function* tarEntries(input: Readable): AsyncIterable<TarEntry> {
  const extract = (await import('tar-stream')).extract();
  input.on('error', (error) => extract.destroy(error)).pipe(extract);
  for await (const entry of extract) {
    yield entry as TarEntry;
    entry.resume();
  }
}

/** Fills `parts`, and returns only if the whole archive is sound. */
export async function readArchive(
  input: Readable,
  parts: StagedParts,
  onBytes: (count: number) => void,
): Promise<Manifest> {
  try {
    const manifest = await unpack(input, parts, onBytes);
    for (const [name] of FOLDER_PARTS) if (parts.has(name)) await assertStaysInside(parts.read(name));
    return manifest;
  } catch (error) {
    if (error instanceof PaasError || errorCode(error)?.startsWith('E')) throw error;
    throw refused('is cut short, damaged, or not a paas backup');
  } finally {
    input.destroy();
  }
}

async function unpack(
  input: Readable,
  parts: StagedParts,
  onBytes: (count: number) => void,
): Promise<Manifest> {
  const small = new Map<string, string>();
  let checksums = '';
  for await (const entry of tarEntries(input)) {
    const { name, type, size = 0 } = entry.header;
    if (type === 'directory' && PARTS.some((known) => `${known}/` === name)) continue;
    const part = PARTS.find(
      (known) => name.startsWith(`${known}/`) && /^\d+$/.test(name.slice(known.length + 1)),
    );
    const isIndex =
      [MANIFEST_FILE, CHECKSUMS_FILE].includes(name) && size <= MAX_INDEX_BYTES && !small.has(name);
    if (type !== 'file' || !(part || isIndex))
      throw refused(`holds ${JSON.stringify(name)}, which a paas backup never does`);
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
async function assertStaysInside(tar: AsyncIterable<Buffer>): Promise<void> {
  const links = new Set<string>();
  const leaves = (path: string): boolean => {
    const parts = posix.normalize(path).split('/');
    return (
      path.startsWith('/') ||
      path.split('/').includes('..') ||
      parts.some((_, depth) => links.has(parts.slice(0, depth).join('/')))
    );
  };
  for await (const { header } of tarEntries(Readable.from(tar))) {
    const { type, linkname } = header;
    const name = (header as { pax?: Record<string, string> }).pax?.['GNU.sparse.name'] ?? header.name;
    if (leaves(name) || (type === 'link' && leaves(linkname ?? '')) || type?.endsWith('device')) {
      throw refused(`holds ${JSON.stringify(name)}, which would leave the app's folder`);
    }
    if (type === 'symlink') links.add(posix.normalize(name));
  }
}

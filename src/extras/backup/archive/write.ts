import type { SpawnOptions } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { fstatSync, fsyncSync, writeSync } from 'node:fs';
import type { Writable } from 'node:stream';
import { PaasError } from '../../../lib/errors.ts';
import { exitStatus, start } from '../../../lib/system/exec.ts';
import { writeFully } from '../../../lib/system/output.ts';
import { CHECKSUMS_FILE, formatFor, type Manifest, MANIFEST_FILE } from './manifest.ts';

const PIECE_BYTES = 1024 * 1024;
const BLOCK = 512;
/** What ends a tar. More of them do no harm. */
export const END_BLOCKS = Buffer.alloc(2 * BLOCK);

/** A part of the archive is the output of one command. With no output, it is left out. */
export interface Part {
  name: string;
  argv: string[];
  input?: string;
  options?: SpawnOptions;
  /** Gets what the command says beside its output when it succeeds. */
  onNote?: (text: string) => void;
  onFailure?: () => void;
}

type Write = (bytes: Buffer) => Promise<void> | void;

/** A tar, with the checksums of what has gone into it. */
class Archive {
  private checksums = '';

  constructor(private readonly write: Write) {}

  begin(manifest: Manifest): Promise<void> {
    const text = `${JSON.stringify({ format: formatFor(manifest), ...manifest }, null, 2)}\n`;
    return this.add(MANIFEST_FILE, Buffer.from(text));
  }

  async add(name: string, content: Buffer): Promise<void> {
    this.note(name, createHash('sha256').update(content).digest('hex'));
    for (const bytes of [await headerOf(name, content.length), content, padding(content.length)])
      if (bytes.length > 0) await this.write(bytes);
  }

  note(name: string, checksum: string): void {
    this.checksums += `${checksum}  ${name}\n`;
  }

  async end(): Promise<void> {
    await this.add(CHECKSUMS_FILE, Buffer.from(this.checksums));
    await this.write(END_BLOCKS);
  }
}

const padding = (size: number): Buffer => Buffer.alloc((BLOCK - (size % BLOCK)) % BLOCK);

const pieceName = ({ name }: Part, number: number): string => `${name}/${String(number).padStart(7, '0')}`;

async function headerOf(name: string, size: number): Promise<Buffer> {
  const pack = (await import('tar-stream')).pack();
  pack.entry({ name, size, mode: 0o600 });
  const [header] = (await once(pack as unknown as NodeJS.EventEmitter, 'data')) as [Buffer];
  return header;
}

export function writeTo(output: Writable, bytes: Buffer): Promise<void> {
  const gone = new PaasError(
    'the reader of the archive has gone, or could not store it',
    'Do not use that file.',
  );
  return new Promise((resolve, reject) =>
    output.write(bytes, (error) => (error ? reject(error instanceof PaasError ? error : gone) : resolve())),
  );
}

/**
 * A tar entry states its size first, so each part goes in as numbered pieces: that needs neither a temporary
 * file nor more memory than one piece. If `confirm` throws, the archive gets no end, and no restore takes it.
 */
export async function writeArchive(
  output: Writable,
  manifest: Manifest,
  parts: Part[],
  onBytes: (count: number) => void,
  confirm: () => void = () => {},
): Promise<void> {
  output.on('error', () => {});
  const archive = new Archive((bytes) => writeTo(output, bytes));
  await archive.begin(manifest);
  for (const part of parts) {
    let count = 0;
    for await (const piece of piecesOf(part)) {
      await archive.add(pieceName(part, ++count), piece);
      onBytes(piece.length);
    }
  }
  confirm();
  await archive.end();
}

/** The same into a new file, with each part in one piece: headers within the data would defeat restic's deduplication. */
export async function writeArchiveFile(
  fd: number,
  manifest: Manifest,
  parts: Part[],
  onBytes: (count: number) => void,
): Promise<void> {
  const archive = new Archive((bytes) => writeFully(fd, bytes));
  await archive.begin(manifest);
  for (const part of parts) {
    const [headerAt, hash] = [fstatSync(fd).size, createHash('sha256')];
    let size = 0;
    for await (const piece of piecesOf(part)) {
      onBytes(piece.length);
      if (size === 0) writeFully(fd, Buffer.alloc(BLOCK));
      writeFully(fd, piece);
      hash.update(piece);
      size += piece.length;
    }
    if (size === 0) continue;
    writeFully(fd, padding(size));
    writeSync(fd, await headerOf(pieceName(part, 1), size), 0, BLOCK, headerAt);
    archive.note(pieceName(part, 1), hash.digest('hex'));
  }
  await archive.end();
  fsyncSync(fd);
}

async function* piecesOf({ name, argv, input, options, onNote, onFailure }: Part): AsyncIterable<Buffer> {
  const child = start(argv, { cwd: '/', ...options, stdio: 'pipe' });
  const exited = exitStatus(child, 'close');
  exited.catch(() => {});
  let said = '';
  child.stderr?.on('data', (chunk: Buffer) => (said = (said + chunk.toString()).slice(-4000)));
  child.stdin?.end(input);
  let chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of child.stdout as AsyncIterable<Buffer>) {
    chunks.push(chunk);
    size += chunk.length;
    if (size < PIECE_BYTES) continue;
    yield Buffer.concat(chunks);
    [chunks, size] = [[], 0];
  }
  if ((await exited) !== 0) {
    onFailure?.();
    throw new PaasError(`${name} could not be written, so the archive is incomplete: ${said.trim()}`);
  }
  for (const line of said.split('\n').filter(Boolean)) onNote?.(line);
  if (size > 0) yield Buffer.concat(chunks);
}

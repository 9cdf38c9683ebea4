import type { SpawnOptions } from 'node:child_process';
import { createHash } from 'node:crypto';
import type { Writable } from 'node:stream';
import { PaasError } from '../errors.ts';
import { FORMAT } from '../state/store.ts';
import { exitStatus, start } from '../system/exec.ts';
import { CHECKSUMS_FILE, type Manifest, MANIFEST_FILE, type PartName } from './manifest.ts';

const PIECE_BYTES = 1024 * 1024;

/** A part of the archive is the output of one command. */
export interface Part {
  name: PartName;
  argv: string[];
  input?: string;
  options?: SpawnOptions;
}

/**
 * Writes a plain tar. A tar entry states its size first, so each part goes in as numbered
 * pieces: that needs neither a temporary file nor more memory than one piece.
 */
export async function writeArchive(
  output: Writable,
  manifest: Manifest,
  parts: Part[],
  onBytes: (count: number) => void,
): Promise<void> {
  const pack = (await import('tar-stream')).pack();
  const broken = new Promise<never>((_, reject) =>
    output.on('error', () => reject(new PaasError('the reader of the archive has gone'))),
  );
  broken.catch(() => {});
  pack.on('data', (chunk) => {
    pack.pause();
    output.write(chunk, () => pack.resume());
  });
  const ended = new Promise<void>((resolve) => pack.on('end', resolve));
  const checksums: string[] = [];
  const add = async (name: string, content: Buffer): Promise<void> => {
    checksums.push(`${createHash('sha256').update(content).digest('hex')}  ${name}\n`);
    await Promise.race([
      broken,
      new Promise((resolve) => pack.entry({ name, mode: 0o600 }, content, resolve)),
    ]);
    onBytes(content.length);
  };

  await add(MANIFEST_FILE, Buffer.from(`${JSON.stringify({ format: FORMAT, ...manifest }, null, 2)}\n`));
  for (const part of parts) {
    let count = 0;
    for await (const piece of piecesOf(part))
      await add(`${part.name}/${String(++count).padStart(7, '0')}`, piece);
  }
  await add(CHECKSUMS_FILE, Buffer.from(checksums.join('')));
  pack.finalize();
  await Promise.race([broken, ended]);
}

async function* piecesOf({ name, argv, input, options }: Part): AsyncIterable<Buffer> {
  const child = start(argv, { cwd: '/', ...options, stdio: ['pipe', 'pipe', 'inherit'] });
  const exited = exitStatus(child);
  exited.catch(() => {});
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
  // tar's status 1 means that a file changed while it was read, as a running app's files do.
  if ((await exited) > (name === 'data.tar' ? 1 : 0))
    throw new PaasError(`${name} could not be written, so the archive is incomplete`);
  if (size > 0) yield Buffer.concat(chunks);
}

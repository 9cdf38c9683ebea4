import { appendFileSync, createReadStream } from 'node:fs';
import { join } from 'node:path';
import { remove } from '../../../lib/system/files.ts';

const FILE_BYTES = 4 * 1024 * 1024;

/** An archive's parts on disk. Each is a row of small files, so that it gives its room back as it is loaded. */
export class StagedParts {
  private readonly parts = new Map<string, { files: string[]; lastSize: number }>();

  constructor(private readonly folder: string) {}

  has(name: string): boolean {
    return this.parts.has(name);
  }

  append(name: string, bytes: Buffer): void {
    const part = this.parts.get(name) ?? { files: [], lastSize: FILE_BYTES };
    this.parts.set(name, part);
    if (part.lastSize >= FILE_BYTES) {
      part.files.push(join(this.folder, `${name}.${part.files.length}`));
      part.lastSize = 0;
    }
    appendFileSync(part.files.at(-1) ?? '', bytes);
    part.lastSize += bytes.length;
  }

  async *read(name: string, { forTheLastTime = false } = {}): AsyncIterable<Buffer> {
    for (const file of this.parts.get(name)?.files ?? []) {
      yield* createReadStream(file) as AsyncIterable<Buffer>;
      if (forTheLastTime) remove(file);
    }
  }
}

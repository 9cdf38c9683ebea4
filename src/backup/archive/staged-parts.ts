import { appendFileSync, createReadStream } from 'node:fs';
import { join } from 'node:path';
import { remove } from '../../system/files.ts';
import type { PartName } from './manifest.ts';

const FILE_BYTES = 4 * 1024 * 1024;

/** An archive's parts on disk. Each is a row of small files, so that it gives its room back as it is loaded. */
export class StagedParts {
  private readonly parts = new Map<PartName, { files: string[]; lastSize: number }>();

  constructor(private readonly folder: string) {}

  has(name: PartName): boolean {
    return this.parts.has(name);
  }

  append(name: PartName, bytes: Buffer): void {
    const part = this.parts.get(name) ?? { files: [], lastSize: FILE_BYTES };
    this.parts.set(name, part);
    if (part.lastSize >= FILE_BYTES) {
      part.files.push(join(this.folder, `${name}.${part.files.length}`));
      part.lastSize = 0;
    }
    appendFileSync(part.files.at(-1) ?? '', bytes);
    part.lastSize += bytes.length;
  }

  async *read(name: PartName, { forTheLastTime = false } = {}): AsyncIterable<Buffer> {
    for (const file of this.parts.get(name)?.files ?? []) {
      yield* createReadStream(file) as AsyncIterable<Buffer>;
      if (forTheLastTime) remove(file);
    }
  }
}

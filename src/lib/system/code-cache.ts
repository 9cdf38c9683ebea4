import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { Script } from 'node:vm';

const BUNDLE = 'main.cjs';

/** V8 checks only the length of the source, so the name must tell one build from another. */
export function codeCacheFile(folder: string): string {
  return join(folder, `main.${Math.floor(statSync(join(folder, BUNDLE)).mtimeMs)}.cache`);
}

export function compileBundle(folder: string, cachedData?: Buffer): Script {
  const filename = join(folder, BUNDLE);
  return new Script(`(function (require) {${readFileSync(filename, 'utf8')}\n})`, { filename, cachedData });
}

/** A cache that is missing, or from another version of Node, only makes this slower. */
export function loadBundle(folder: string, require: (name: string) => unknown): void {
  const cache = codeCacheFile(folder);
  const cachedData = statSync(cache, { throwIfNoEntry: false }) && readFileSync(cache);
  (compileBundle(folder, cachedData).runInThisContext() as (load: typeof require) => void)(require);
}

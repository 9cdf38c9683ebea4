import { existsSync, readdirSync, rmdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { ensureFolder, remove, writeIfChanged } from '../../lib/system/files.ts';

/** A file of ours in another program's folder of settings. That program may be installed only later. */
export function installDropIn(file: string, text: string): void {
  if (!existsSync(dirname(file))) ensureFolder(dirname(file), 0o755);
  writeIfChanged(file, `# Written by paas setup.\n${text}`, { mode: 0o644 });
}

export function removeDropIn(file: string): void {
  if (!existsSync(file)) return;
  remove(file);
  if (readdirSync(dirname(file)).length === 0) rmdirSync(dirname(file));
}

import { join } from 'node:path';
import { ensureFolder, writeAtomic } from '../../lib/system/files.ts';
import postReceive from './hooks/post-receive.sh?raw';
import preReceive from './hooks/pre-receive.sh?raw';

export function installHooks(folder: string): void {
  ensureFolder(folder, 0o755);
  writeAtomic(join(folder, 'pre-receive'), preReceive, { mode: 0o755 });
  writeAtomic(join(folder, 'post-receive'), postReceive, { mode: 0o755 });
}

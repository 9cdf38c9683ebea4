import { readdirSync } from 'node:fs';
import { remove } from '../../lib/system/files.ts';
import { tryLock } from '../../lib/system/lock.ts';
import { appNamed } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';

/** What a restore or a destroy left when it was cut short. There may be no app whose settling would find it. */
export async function dropLeftovers(host: Host): Promise<void> {
  const entries = [
    ...readdirSync(host.paths.account),
    ...readdirSync(host.paths.apps).filter((name) => name.startsWith('.')),
  ];
  for (const name of entries.flatMap((entry) => /^(?:restoring|\.destroyed)-(.+)/.exec(entry)?.[1] ?? [])) {
    const { paths } = appNamed(host, name);
    const unlock = await tryLock(paths.lock, 0);
    if (!unlock) continue;
    for (const path of [paths.staging, paths.destroyed]) remove(path);
    unlock();
  }
}

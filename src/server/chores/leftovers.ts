import { readdirSync } from 'node:fs';
import { takeApp } from '../../deploy/recovery/take-app.ts';
import { remove } from '../../lib/system/files.ts';
import { appNamed } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';

/** What a restore or a destroy left when it was cut short. There may be no app whose settling would find it. */
export async function dropLeftovers(host: Host): Promise<void> {
  const entries = [
    ...readdirSync(host.paths.account),
    ...readdirSync(host.paths.apps).filter((name) => name.startsWith('.')),
  ];
  for (const name of entries.flatMap((entry) => /^(?:restoring|\.destroyed)-(.+)/.exec(entry)?.[1] ?? [])) {
    const app = appNamed(host, name);
    await takeApp(app, () => [app.paths.staging, app.paths.destroyed].forEach(remove), {
      seconds: 0,
      evenIfBroken: true,
    });
  }
}

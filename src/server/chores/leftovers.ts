import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { takeApp } from '../../deploy/recovery/take-app.ts';
import { listFolder, remove } from '../../lib/system/files.ts';
import { removeLock } from '../../lib/system/lock.ts';
import { type App, appExists, appNamed } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';
import { isAppName } from '../../state/names.ts';

const LEFTOVER = /^(?:restoring|\.destroyed)-(.+)/;

/** There may be no app whose recovery would find them. */
export async function dropLeftovers(host: Host, apps: App[]): Promise<void> {
  const [account, hidden] = [
    readdirSync(host.paths.account),
    readdirSync(host.paths.apps).filter((name) => name.startsWith('.')),
  ];
  const cutShort = [...account, ...hidden].flatMap((entry) => LEFTOVER.exec(entry)?.[1] ?? []);
  const existing = new Set(apps.map(({ name }) => name));
  const gone = listFolder(host.paths.activity)
    .flatMap((entry) => /^([^.]+)\.(?:(?:.*\.)?lock|change\.json)$/.exec(entry)?.[1] ?? [])
    .filter((name) => !existing.has(name));
  for (const name of new Set([...cutShort, ...gone]))
    if (isAppName(name)) await dropLeftoversOf(appNamed(host, name));
}

/** What a restore or a destroy left when it was cut short, and the locks of a name that no app has. */
export async function dropLeftoversOf(app: App): Promise<void> {
  const { staging, destroyed } = app.paths;
  await takeApp(app, () => [staging, destroyed].forEach(remove), { seconds: 0, evenIfBroken: true });
  if (appExists(app)) return;
  const { activity } = app.host.paths;
  for (const name of listFolder(activity))
    if (name.startsWith(`${app.name}.`) && name.endsWith('.lock')) await removeLock(join(activity, name));
}

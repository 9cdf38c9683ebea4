import { join } from 'node:path';
import containerUnit from '../../../../systemd/containers.conf.mustache?raw';
import { limitFor } from '../../../env/values.ts';
import type { UnitSettings } from '../../../host/spool/request.ts';
import { unitName } from '../../../host/supervisor/systemd/names.ts';
import { ensureFolder, readIfPresent, remove, writeAtomic } from '../../../lib/system/files.ts';
import { render } from '../../../lib/text/template.ts';
import type { App } from '../../../state/app.ts';

const dropInFolder = (app: App, instance: string): string =>
  `/run/systemd/system/${unitName(app, instance)}.d`;

/**
 * The template is the whole app's, while limits differ by process type and the sandbox by release. So each instance gets a drop-in.
 * systemd reads it when it first loads the instance. Returns whether it changed.
 */
export function writeDropIn(app: App, instance: string, unit: UnitSettings): boolean {
  const [type = ''] = instance.split('.');
  const limitOf = (limits: Record<string, number>): number | undefined =>
    /\.(addon|engine)$/.test(instance) ? undefined : limitFor(type, limits);
  const [memory, cpu] = [limitOf(unit.memoryBytes), limitOf(unit.cpuPercent)];
  // With swap allowed, a process at its limit would crawl on instead of being restarted.
  const sandbox = unit.containers && app.host.containers && render(containerUnit, app.paths);
  const lines = [sandbox, memory && `MemoryMax=${memory}\nMemorySwapMax=0\n`, cpu && `CPUQuota=${cpu}%\n`]
    .filter(Boolean)
    .join('');
  const [file, text] = [
    join(dropInFolder(app, instance), 'limits.conf'),
    lines ? `[Service]\n${lines}` : undefined,
  ];
  if (readIfPresent(file) === text) return false;
  if (text === undefined) removeDropIn(app, instance);
  else {
    ensureFolder(dropInFolder(app, instance), 0o755);
    writeAtomic(file, text, { mode: 0o644, durable: false });
  }
  return true;
}

export function removeDropIn(app: App, instance: string): void {
  remove(dropInFolder(app, instance));
}

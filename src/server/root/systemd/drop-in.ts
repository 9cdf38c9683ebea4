import { join } from 'node:path';
import containerUnit from '../../../../systemd/containers.conf.mustache?raw';
import { limitFor } from '../../../env/values.ts';
import type { UnitSettings } from '../../../host/spool/request.ts';
import { OOM_SCORES, PODMAN_BYTES } from '../../../host/supervisor/systemd/memory.ts';
import { sliceOf, unitName } from '../../../host/supervisor/systemd/names.ts';
import { ensureFolder, readIfPresent, remove, writeAtomic } from '../../../lib/system/files.ts';
import { render } from '../../../lib/text/template.ts';
import type { App } from '../../../state/app.ts';
import { PORTS_RELAY, type Tier, tierOf, TIERS } from '../../../state/instances.ts';

const dropInFolder = (app: App, instance: string): string =>
  `/run/systemd/system/${unitName(app, instance)}.d`;

/** A unit stops before its slice does, so whatever comes before a slice outlasts all that is in it. */
function placement(tier: Tier): string[] {
  if (tier === 'apps') return [];
  const users = (['tasks', ...TIERS.slice(0, TIERS.indexOf(tier))] as const).map(sliceOf);
  // A move that goes by backup needs the engine after the apps have stopped.
  const unconditional = tier === 'data' ? ['ConditionPathExists='] : [];
  return [`Slice=${sliceOf(tier)}`, '[Unit]', `Before=${users.join(' ')}`, ...unconditional];
}

function renderDropIn(app: App, instance: string, unit: UnitSettings): string | undefined {
  const [type = ''] = instance.split('.');
  const tier = tierOf(instance, unit.backing);
  const runsPodman = unit.containers && app.host.containers;
  const [memory, cpu] =
    tier === 'data' ? [] : [limitFor(type, unit.memoryBytes), limitFor(type, unit.cpuPercent)];
  // podman gives the container itself a higher score.
  const score = runsPodman ? OOM_SCORES.podman : tier === 'data' && OOM_SCORES.database;
  const lines = [
    runsPodman && render(containerUnit, app.paths).trimEnd(),
    // With swap allowed, a process at its limit would crawl on instead of being restarted.
    memory && `MemoryMax=${memory + (runsPodman ? PODMAN_BYTES : 0)}\nMemorySwapMax=0`,
    cpu && `CPUQuota=${cpu}%`,
    score && `OOMScoreAdjust=${score}`,
    instance === PORTS_RELAY &&
      'CapabilityBoundingSet=CAP_NET_BIND_SERVICE\nAmbientCapabilities=CAP_NET_BIND_SERVICE',
    ...placement(tier),
  ].filter(Boolean);
  return lines.length > 0 ? `[Service]\n${lines.join('\n')}\n` : undefined;
}

/**
 * The template is the whole app's, while limits differ by process type and the sandbox by release. So each instance gets a drop-in.
 * systemd reads it when it first loads the instance. Returns whether it changed.
 */
export function writeDropIn(app: App, instance: string, unit: UnitSettings): boolean {
  const [file, text] = [join(dropInFolder(app, instance), 'limits.conf'), renderDropIn(app, instance, unit)];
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

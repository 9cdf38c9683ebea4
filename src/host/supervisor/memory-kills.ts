import { limitFor, memorySize, perType } from '../../env/values.ts';
import { formatBytes } from '../../lib/text/format.ts';
import { type App, readAppState } from '../../state/app.ts';
import { isDataInstance } from '../../state/instances.ts';
import { findRecord, liveRecord } from '../../state/releases.ts';
import { describeCap } from './systemd/memory.ts';

/** The live release stands in for a cron job's, and for one that has been pruned. */
function ownLimit(app: App, instance: string): number | undefined {
  if (isDataInstance(instance)) return undefined;
  const [type = '', , release] = instance.split('.');
  const record =
    (release?.startsWith('v') && findRecord(app, Number(release.slice(1)))) ||
    liveRecord(app, readAppState(app));
  const setting = record?.release?.environment.PAAS_MEMORY_MAX;
  return setting ? limitFor(type, perType(memorySize)(setting)) : undefined;
}

/** The same words for `logs`, `ps` and the alert. The kernel does not tell an ordinary user which limit was hit. */
export function describeMemoryKill(app: App, instance: string): string {
  const limit = ownLimit(app, instance);
  const own = limit ? `Its limit is ${formatBytes(limit)} (PAAS_MEMORY_MAX)` : 'It has no limit of its own';
  return `was killed for lack of memory. ${own}, and ${describeCap(app.host)}.`;
}

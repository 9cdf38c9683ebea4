import { totalmem } from 'node:os';
import { join } from 'node:path';
import topSlice from '../../../systemd/paas.slice.mustache?raw';
import { systemdSupervisor } from '../../host/supervisor/systemd/supervisor.ts';
import { canLimitMemory, defaultCap, memoryCap } from '../../host/supervisor/systemd/memory.ts';
import { TOP_SLICE, UNIT_FOLDER } from '../../host/supervisor/systemd/names.ts';
import { PaasError } from '../../lib/errors.ts';
import { exec } from '../../lib/system/exec.ts';
import { writeIfChanged } from '../../lib/system/files.ts';
import { allProcesses, readProcFile } from '../../lib/system/processes.ts';
import { formatBytes } from '../../lib/text/format.ts';
import type { Reporter } from '../../lib/text/reporter.ts';
import { render } from '../../lib/text/template.ts';
import type { Host } from '../../state/host.ts';

/** A deploy runs two releases and a build at once. */
const NEAR_THE_CAP = 0.75;

/** What the kernel could not take back from the apps without killing. Shared pages count once. */
function usedByApps(host: Host): number {
  const sizes = systemdSupervisor
    .attribute(host, allProcesses())
    .flatMap(({ pid }) => [
      ...readProcFile(pid, 'smaps_rollup').matchAll(/^(?:Pss_Anon|Pss_Shmem|SwapPss): +(\d+)/gm),
    ]);
  return sizes.reduce((sum, [, kilobytes]) => sum + Number(kilobytes) * 1024, 0);
}

/** A server from before the cap gets it only if its apps fit, and is asked again at the next `setup`. */
export function wantedAppsMemory(
  option: Host['appsMemory'],
  earlier: Host | undefined,
  report: Reporter,
): Host['appsMemory'] {
  const wanted = option ?? earlier?.appsMemory;
  if (wanted && !option) return wanted;
  const used = earlier ? usedByApps(earlier) : 0;
  const cap = memoryCap({ appsMemory: wanted ?? 'auto' }) ?? Infinity;
  if (typeof option === 'number' && option > totalmem())
    throw new PaasError(
      `--apps-memory is more than the ${formatBytes(totalmem())} that this server has`,
      `The default, auto, is ${formatBytes(defaultCap(totalmem()))} here.`,
    );
  if (option && used > cap)
    throw new PaasError(
      `the apps use ${formatBytes(used)}, so a cap of ${formatBytes(cap)} would kill some`,
      'Choose a larger one, or first stop or scale down an app.',
    );
  if (option || used < cap * NEAR_THE_CAP) return wanted ?? 'auto';
  report.warn(
    `the apps use ${formatBytes(used)}, which is close to the usual cap of ${formatBytes(cap)}, so they get none, and one that leaks can stall the server.\nTo set one, add: --apps-memory SIZE`,
  );
  return undefined;
}

/** Also run at each boot, since the server may have been given more memory or less. */
export async function capMemory(host: Host): Promise<void> {
  const text = render(topSlice, { cap: memoryCap(host) });
  if (writeIfChanged(join(UNIT_FOLDER, TOP_SLICE), text, { mode: 0o644 }))
    await exec(['systemctl', 'daemon-reload']);
}

export function tellCap(host: Host, report: Reporter): void {
  const cap = memoryCap(host);
  if (!cap) return;
  report.info(
    canLimitMemory()
      ? `Apps may use ${formatBytes(cap)} of the ${formatBytes(totalmem())} of memory.`
      : 'This kernel has no memory controller, so nothing limits the memory of apps.',
  );
}

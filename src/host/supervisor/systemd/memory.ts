import { totalmem } from 'node:os';
import { readIfPresent } from '../../../lib/system/files.ts';
import { formatBytes } from '../../../lib/text/format.ts';
import type { Host } from '../../../state/host.ts';

const MB = 1024 ** 2;

/**
 * The kernel kills the largest process first, and counts each point here as a thousandth of the limit that was hit.
 * job.sh has those of builds and `run`, which are higher still.
 */
export const OOM_SCORES = { app: 200, database: -400, podman: -800 };

/** What podman and its helpers take in a container's unit. */
export const PODMAN_BYTES = 32 * MB;

/** With less than 350 MB left of 1 GB, the server stalls for many seconds before the kernel kills a leaking process. */
export function defaultCap(ram: number): number {
  const reserve = Math.max(Math.min(350 * MB, ram * 0.4), ram * 0.1);
  return Math.floor((ram - reserve) / MB) * MB;
}

/** How much memory all apps, add-ons and builds may use together. */
export function memoryCap({ appsMemory }: Pick<Host, 'appsMemory'>): number | undefined {
  if (appsMemory === 'auto') return defaultCap(totalmem());
  return typeof appsMemory === 'number' ? appsMemory : undefined;
}

/** Where it cannot, systemd passes over every limit. */
export const canLimitMemory = (): boolean =>
  /\bmemory\b/.test(readIfPresent('/sys/fs/cgroup/cgroup.controllers') ?? '');

/** How many processes the kernel has killed for memory since the boot. */
export const killsSinceBoot = (): number =>
  Number(/^oom_kill (\d+)/m.exec(readIfPresent('/proc/vmstat') ?? '')?.[1] ?? 0);

/** The limit that every process has, with the way to change it. */
export function describeCap(host: Host): string {
  const cap = memoryCap(host);
  return cap
    ? `all apps together may use ${formatBytes(cap)} (paas setup --apps-memory)`
    : `the server has ${formatBytes(totalmem())} in all`;
}

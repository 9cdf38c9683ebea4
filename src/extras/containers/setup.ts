import {
  assertKernelAllowsContainers,
  assertRecentPodman,
  missingContainerPackages,
} from '../../lib/system/container-tools.ts';
import { tryExec } from '../../lib/system/exec.ts';
import { whyNoNamespaces } from '../../lib/system/namespaces.ts';
import type { Reporter } from '../../lib/text/reporter.ts';
import { ensureAppsGroup } from '../../server/setup/account.ts';
import { allowNamespaces } from '../../server/setup/distribution/apparmor.ts';
import type { SetupStep } from '../../server/setup/options.ts';
import { installPackages } from '../../server/setup/packages.ts';

/** Debian's package enables them. They serve root's own containers, and would keep podman in memory. */
const UNITS_FOR_ROOT = [
  'podman.socket',
  'podman.service',
  'podman-restart.service',
  'podman-auto-update.timer',
  'podman-auto-update.service',
  'podman-clean-transient.service',
  'netavark-dhcp-proxy.socket',
  'netavark-dhcp-proxy.service',
  'netavark-firewalld-reload.service',
];

export async function installPodman(report: Reporter): Promise<void> {
  const missing = missingContainerPackages();
  await installPackages(report, missing, ['--no-install-recommends']);
  if (missing.includes('podman'))
    for (const unit of UNITS_FOR_ROOT) await tryExec(['systemctl', 'disable', '--now', unit]);
  await assertRecentPodman();
  await allowNamespaces(report);
  await assertKernelAllowsContainers(await whyNoNamespaces(await ensureAppsGroup()));
}

export const setUpContainers: SetupStep = ({ containers }, _earlier, report) =>
  containers ? { install: () => installPodman(report) } : {};

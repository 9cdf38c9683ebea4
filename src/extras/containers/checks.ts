import * as v from 'valibot';
import { inquire } from '../../host/spool/ask.ts';
import { assertKernelAllowsContainers, missingContainerPackages } from '../../lib/system/container-tools.ts';
import type { Check, Fault } from '../../server/doctor/finding.ts';
import type { Host } from '../../state/host.ts';

async function containerFaults(host: Host): Promise<Fault[]> {
  const isServe = host.supervisor === 'embedded';
  const missing = missingContainerPackages(isServe ? host.path : undefined).join(' ');
  if (missing)
    return [
      {
        problem: `containers need ${missing}`,
        fix: `As root, run: ${isServe ? `apt-get install ${missing}` : 'paas setup --containers'}`,
      },
    ];
  await assertKernelAllowsContainers(await inquire(host, 'describe-namespaces', v.optional(v.string())));
  return [];
}

export const containerChecks = (host: Host): Check[] =>
  host.containers ? [{ name: 'containers', find: () => containerFaults(host) }] : [];

import { supervisorOf } from '../../host/supervisor/index.ts';
import { SOCKET_UNITS, WAITING_UNITS } from '../../host/supervisor/systemd/names.ts';
import { tryExec } from '../../lib/system/exec.ts';
import type { Host } from '../../state/host.ts';
import type { Fault } from './finding.ts';

/** Of several units, one is enough. */
export async function unitFaults(
  host: Host,
  units: string[],
  verb: 'is-active' | 'is-enabled',
): Promise<Fault[]> {
  if (host.supervisor !== 'systemd' || (await tryExec(['systemctl', verb, ...units])).status === 0) return [];
  const problem = `${units[0]} ${verb === 'is-active' ? 'is not running' : 'will not start at boot'}`;
  return [{ problem, fix: `As root, run: systemctl enable --now ${units[0]}` }];
}

export async function ownUnitFaults(host: Host): Promise<Fault[]> {
  if (host.supervisor === 'embedded') await supervisorOf(host).assertApplying(host);
  const waiting = [...WAITING_UNITS, ...SOCKET_UNITS];
  const atBoot = [...waiting, 'paas-resume.service', 'nginx.service'];
  const found = await Promise.all([
    ...waiting.map((unit) => unitFaults(host, [unit], 'is-active')),
    ...atBoot.map((unit) => unitFaults(host, [unit], 'is-enabled')),
  ]);
  return found.flat();
}

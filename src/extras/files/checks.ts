import * as v from 'valibot';
import { inquire } from '../../host/spool/ask.ts';
import { NAMESPACES_HINT } from '../../lib/system/namespaces.ts';
import type { Check, Fault } from '../../server/doctor/finding.ts';
import type { Host } from '../../state/host.ts';

async function jailNotes(host: Host): Promise<Fault[]> {
  const refusal = await inquire(host, 'describe-namespaces', v.optional(v.string()));
  if (!refusal) return [];
  const problem = `scp, sftp and rsync run without their jail, since user namespaces are refused: ${refusal}`;
  return [{ problem, fix: NAMESPACES_HINT, isNote: true }];
}

export const fileChecks = (host: Host): Check[] => [{ name: 'file transfers', find: () => jailNotes(host) }];

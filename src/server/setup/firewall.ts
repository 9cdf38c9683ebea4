import { join } from 'node:path';
import { UNIT_FOLDER } from '../../host/supervisor/systemd/names.ts';
import { explain } from '../../lib/errors.ts';
import { ensureFolder, type Ownership } from '../../lib/system/files.ts';
import type { Reporter } from '../../lib/text/reporter.ts';
import type { Host } from '../../state/host.ts';
import { dropTable, loadCommand, loadTable } from '../root/firewall/table.ts';
import { installDropIn, removeDropIn } from './drop-ins.ts';
import { installMissingPackages } from './packages.ts';

const DROP_IN = join(UNIT_FOLDER, 'nftables.service.d/paas.conf');

/** A new server has it on. One from before the firewall stays as it is, since something may rely on an open port. */
export function wantedFirewall(option: boolean | undefined, earlier: Host | undefined): Host['firewall'] {
  if (option !== undefined) return option ? 'on' : 'off';
  return !earlier || earlier.firewall === 'unavailable' ? 'on' : earlier.firewall;
}

/** Returns what became of it. */
export async function setUpFirewall(
  host: Host,
  account: Ownership,
  report: Reporter,
): Promise<Host['firewall']> {
  if (host.firewall !== 'on') return removeFirewall(host).then(() => host.firewall);
  ensureFolder(host.paths.portRules, 0o750, { uid: 0, gid: account.gid });
  try {
    await installMissingPackages(report, ['nft']);
    await loadTable(host, { evenIfUnchanged: true });
  } catch (error) {
    report.warn(
      `there is no firewall, so the apps' ports are open to each other and to the network: ${explain(error).message}`,
    );
    await removeFirewall(host);
    return 'unavailable';
  }
  // Debian's nftables.conf begins by flushing every table.
  const load = loadCommand(host).join(' ');
  installDropIn(DROP_IN, `[Service]\nExecStartPost=-${load}\nExecReload=-${load}\n`);
  return 'on';
}

export async function removeFirewall(host: Host): Promise<void> {
  removeDropIn(DROP_IN);
  await dropTable(host);
}

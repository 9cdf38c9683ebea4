import { removeForGood } from '../../../lib/system/files.ts';
import type { App } from '../../../state/app.ts';
import type { PortRules } from '../../../state/port-rules.ts';
import { writeState } from '../../../state/store.ts';
import { readableByAccount } from '../certificates.ts';
import { loadTable } from './table.ts';

export async function installPortRules(app: App, rules: PortRules): Promise<void> {
  if (app.host.firewall !== 'on') return;
  writeState(app.paths.portRules, rules, readableByAccount(app.host));
  await loadTable(app.host, { evenIfUnchanged: true });
}

/** For when an app's user has come or gone. If the table cannot be loaded, doctor says so. */
export async function followUsers({ host }: App): Promise<void> {
  if (host.firewall === 'on') await loadTable(host).catch(() => {});
}

export async function removePortRules(app: App): Promise<void> {
  removeForGood(app.paths.portRules);
  await followUsers(app);
}

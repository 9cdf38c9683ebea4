import { removeForGood } from '../../../lib/system/files.ts';
import type { App } from '../../../state/app.ts';
import { writeState } from '../../../state/store.ts';
import type { Wall } from '../../../state/port-rules.ts';
import { readableByAccount } from '../certificates.ts';
import { loadTable } from './table.ts';

export async function installWall(app: App, wall: Wall): Promise<void> {
  if (app.host.firewall !== 'on') return;
  writeState(app.paths.wall, wall, readableByAccount(app.host));
  await loadTable(app.host, { evenIfUnchanged: true });
}

/** For when an app's user has come or gone. If the table cannot be loaded, doctor says so. */
export async function followUsers({ host }: App): Promise<void> {
  if (host.firewall === 'on') await loadTable(host).catch(() => {});
}

export async function removeWall(app: App): Promise<void> {
  removeForGood(app.paths.wall);
  await followUsers(app);
}

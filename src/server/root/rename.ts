import { existsSync, renameSync } from 'node:fs';
import { dirname } from 'node:path';
import { appUser } from '../../host/supervisor/systemd/names.ts';
import { uidPeriods, writeUids } from '../../host/supervisor/systemd/uids.ts';
import { PaasError } from '../../lib/errors.ts';
import { findUser } from '../../lib/system/accounts.ts';
import { syncFolder } from '../../lib/system/files.ts';
import type { App } from '../../state/app.ts';
import { passOnCertificates } from './certificates.ts';
import { renameRepository } from './cluster/registry.ts';
import type { Controller } from './controller.ts';
import { removePortRules } from './firewall/port-rules.ts';
import { removeCronResults, removeTrees, sealFolders } from './folders.ts';

/** Gives all that root keeps for `old` to the app, and removes the old user. Provisioning then hands the files to the new one. */
export async function takeOver(app: App, old: App, controller: Controller): Promise<void> {
  if (app.name === old.name || existsSync(old.paths.routing))
    throw new PaasError(`${old.name} is still served`);
  const moves = (['dataFolder', 'homeRoot', 'logs', 'idRange', 'trust', 'mirror'] as const)
    .map((name) => ({ from: old.paths[name], to: app.paths[name] }))
    .filter(({ from }) => existsSync(from));
  const taken = moves.find(({ to }) => existsSync(to));
  if (taken) throw new PaasError(`${taken.to} is in the way of ${taken.from}`, 'As root, move it elsewhere.');
  sealFolders(old);
  // The journal has its lines under the old units.
  if (findUser(appUser(old)) && app.host.supervisor === 'systemd') {
    const earlier = uidPeriods(old).map((period) => ({
      name: old.name,
      ...period,
      until: Math.min(period.until, Date.now()),
    }));
    writeUids(old, { earlier, since: Date.now() });
  }
  await controller.remove(old);
  removeCronResults(old);
  await removePortRules(old);
  await removeTrees([old.paths.launch, old.paths.engine, old.paths.cache]);
  passOnCertificates(old, app);
  await renameRepository(old, app);
  for (const { from, to } of moves) {
    renameSync(from, to);
    syncFolder(dirname(to));
  }
}

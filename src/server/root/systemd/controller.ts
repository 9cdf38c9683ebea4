import { existsSync } from 'node:fs';
import { join } from 'node:path';
import appUnit from '../../../../systemd/paas-app@.service.mustache?raw';
import type { UnitSettings } from '../../../host/spool/request.ts';
import {
  ACCOUNT,
  APPS_GROUP,
  appUser,
  cronUnit,
  LAUNCHER,
  RUN_FOLDER,
  slicesOf,
  UNIT_FOLDER,
  unitName,
} from '../../../host/supervisor/systemd/names.ts';
import { ensureSystemUser, findUser, requireUser } from '../../../lib/system/accounts.ts';
import { exec, tryExec } from '../../../lib/system/exec.ts';
import { remove, writeIfChanged } from '../../../lib/system/files.ts';
import { render } from '../../../lib/text/template.ts';
import type { App } from '../../../state/app.ts';
import { ENGINE_INSTANCE } from '../../../state/instances.ts';
import type { Controller } from '../controller.ts';
import { grantIdRange, readIdRange } from '../id-range.ts';
import { removeDropIn, writeDropIn } from './drop-in.ts';
import { disownLeftovers, recordEndOfUid, removeLeftovers } from './leftovers.ts';
import { installTimers } from './timers.ts';

const units = (app: App, instances: string[]): string[] =>
  instances.map((instance) => unitName(app, instance));

export const systemdController: Controller = {
  async addUser(app) {
    const isNew = !findUser(appUser(app));
    if (isNew) recordEndOfUid(app);
    await ensureSystemUser(appUser(app), {
      home: app.paths.home,
      group: APPS_GROUP,
      login: ['--shell', '/usr/sbin/nologin'],
    });
    if (isNew) await disownLeftovers(requireUser(appUser(app)));
    if (readIdRange(app)) await grantIdRange(app, appUser(app));
    return isNew;
  },

  addIdRange: (app) => grantIdRange(app, appUser(app)),

  owners: (app) => ({ app: requireUser(appUser(app)), account: requireUser(ACCOUNT) }),

  async start(app, instances, unit) {
    // The engine comes before any release, so its settings are not the app's.
    if (!instances.includes(ENGINE_INSTANCE) || !existsSync(join(UNIT_FOLDER, unitName(app))))
      await installTemplate(app, unit, false);
    for (const instance of instances) writeDropIn(app, instance, unit);
    await exec(['systemctl', 'start', '--no-block', ...units(app, instances)]);
  },

  async stop(app, instances) {
    // Stopping what never started is no failure, and the caller watches the outcome.
    await tryExec(['systemctl', 'stop', '--no-block', ...units(app, instances)]);
    for (const instance of instances) removeDropIn(app, instance);
  },

  kill: async (app, instances) =>
    void (await tryExec(['systemctl', 'kill', '-s', 'KILL', ...units(app, instances)])),

  async schedule(app, jobs, unit) {
    if (jobs.length > 0) await installTemplate(app, unit, true);
    await installTimers(app, jobs, unit);
  },

  startBackups: async () => void (await exec(['systemctl', 'start', '--no-block', 'paas-backup.service'])),

  async remove(app) {
    await installTimers(app, []);
    await tryExec(['systemctl', 'stop', '--no-block', unitName(app, '*'), ...slicesOf(app)]);
    await removeUser(appUser(app), app.paths.home);
    for (const template of [unitName(app), cronUnit(app)]) remove(join(UNIT_FOLDER, template));
    await tryExec(['rmdir', join(RUN_FOLDER, 'processes', app.name)]);
  },
};

async function installTemplate(app: App, unit: UnitSettings, cron: boolean): Promise<void> {
  const file = join(UNIT_FOLDER, cron ? cronUnit(app) : unitName(app));
  const text = render(appUnit, {
    ...unit,
    ...app.paths,
    cron,
    cronResults: app.host.paths.cronResults,
    app: app.name,
    user: appUser(app),
    launcher: LAUNCHER,
  });
  const existed = existsSync(file);
  // systemd finds a new unit by itself.
  if (writeIfChanged(file, text, { mode: 0o644 }) && existed) await exec(['systemctl', 'daemon-reload']);
}

/** One with another home only happens to have the name. */
export async function removeUser(name: string, home: string): Promise<void> {
  const user = findUser(name);
  if (user?.home !== home) return;
  await removeLeftovers(user);
  await exec(['userdel', '--force', name]);
}

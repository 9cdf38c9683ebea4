import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import {
  ACCOUNT,
  APPS_GROUP,
  FETCHER,
  INSTALLER,
  INSTALL_FOLDER,
  RECEIVER,
  RUN_FOLDER,
  TOP_SLICE,
  UNIT_FOLDER,
} from '../../host/supervisor/systemd/names.ts';
import { PaasError } from '../../lib/errors.ts';
import { flushDisk } from '../../lib/system/disk.ts';
import { exec, tryExec } from '../../lib/system/exec.ts';
import { ensureFolder, listFolder, remove } from '../../lib/system/files.ts';
import { Reporter } from '../../lib/text/reporter.ts';
import { masterPid } from '../../nginx/running.ts';
import { appNamed } from '../../state/app.ts';
import { findHost, type Host } from '../../state/host.ts';
import { SERVER_ROOT } from '../../state/paths.ts';
import { removeTrees, sealFolders } from '../root/folders.ts';
import { reloadNginx } from '../root/nginx.ts';
import { removeUser, systemdController } from '../root/systemd/controller.ts';
import { SUDOERS_FILE } from './account.ts';
import { admitMariadb, disallowNamespaces } from './distribution/apparmor.ts';
import { releasePostgres } from './distribution/apt.ts';
import { removeDropIn } from './drop-ins.ts';
import { removeFirewall } from './firewall.ts';
import { INCLUDE_FILES } from './nginx/connect.ts';
import { restoreNginxLimits } from './nginx/limits.ts';
import { restoreNginxRestart } from './nginx/restart.ts';
import { removeCommand } from './program.ts';
import { assertNotLeaving, assertRootWithSystemd } from './setup.ts';
import { disconnectSshd } from './sshd.ts';
import {
  BUS_POLICY_FILE,
  ENABLED_UNITS,
  NEEDRESTART_FILE,
  PROCESS_DROP_INS,
  stopAllApps,
  TMPFILES_FILE,
  UNITS,
} from './units.ts';

/** The Debian packages stay: other things may use them. */
export async function uninstall(purge: boolean): Promise<void> {
  assertRootWithSystemd('uninstall');
  const report = new Reporter();
  const host = findHost(SERVER_ROOT);
  if (!host) return report.line('paas is not set up on this server.');

  assertNotLeaving(host);
  if (host.cluster)
    throw new PaasError(
      'this server has a cluster, on which apps would go on running',
      'First run: paas cluster:leave',
    );

  report.step('Stopping the apps');
  await tryExec(['systemctl', 'disable', ...ENABLED_UNITS]);
  await tryExec(['systemctl', 'stop', ...Object.keys(UNITS).filter((name) => !name.endsWith('.slice'))]);
  await stopAllApps();
  INCLUDE_FILES.forEach(remove);
  restoreNginxLimits(host);
  restoreNginxRestart();
  // A reload leaves a marker there, and an uninstall that was cut short may have kept the folder from being made.
  if (!existsSync(RUN_FOLDER)) ensureFolder(RUN_FOLDER, 0o755);
  if (masterPid(host)) await reloadNginx(host);

  report.step('Removing the users and units');
  await removeUsers(host);
  await disconnectSshd();
  await removeFirewall(host);
  await disallowNamespaces();
  await admitMariadb(false);
  releasePostgres();
  removeCommand();
  PROCESS_DROP_INS.forEach(removeDropIn);
  for (const file of [
    SUDOERS_FILE,
    NEEDRESTART_FILE,
    BUS_POLICY_FILE,
    TMPFILES_FILE,
    ...[...Object.keys(UNITS), TOP_SLICE].map((name) => join(UNIT_FOLDER, name)),
  ])
    remove(file);
  await exec(['systemctl', 'daemon-reload']);
  await removeTrees([INSTALL_FOLDER, RUN_FOLDER, ...(purge ? [host.root] : [])]);
  await flushDisk('/etc', dirname(INSTALL_FOLDER), dirname(host.root));
  report.line(
    purge
      ? 'paas and all its apps are removed.'
      : `paas is removed. The apps and their data are kept in ${host.root}: paas setup brings them back, and paas uninstall --purge deletes them.`,
  );
}

async function removeUsers(host: Host): Promise<void> {
  // The uids are about to be free for others to take.
  ensureFolder(host.root, 0o700);
  for (const name of listFolder(host.paths.homes)) {
    const app = appNamed(host, name);
    sealFolders(app);
    await systemdController.remove(app);
  }
  await removeUser(ACCOUNT, host.paths.account);
  await removeUser(RECEIVER, host.paths.webhooks);
  await removeUser(FETCHER, host.paths.mirrors);
  await removeUser(INSTALLER, host.paths.toolchains);
  await tryExec(['groupdel', APPS_GROUP]);
}

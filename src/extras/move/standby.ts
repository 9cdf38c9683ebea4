import { forgetRunState } from '../../deploy/rollout/take-down.ts';
import { askForHost } from '../../host/spool/ask.ts';
import { ACCOUNT, FETCHER, SOCKET_UNITS, WAITING_UNITS } from '../../host/supervisor/systemd/names.ts';
import { requireUser } from '../../lib/system/accounts.ts';
import { exec, tryExec } from '../../lib/system/exec.ts';
import { listFolder, remove, removeForGood } from '../../lib/system/files.ts';
import { removeTrees } from '../../server/root/folders.ts';
import { markUnpublished } from '../../server/root/routes.ts';
import { stopAllApps } from '../../server/setup/units.ts';
import { appNamed } from '../../state/app.ts';
import type { Host, Standby } from '../../state/host.ts';
import { writeState } from '../../state/store.ts';

/** These would start an app, or change its files. Their units do not start on standby. */
const STARTERS = ['paas-maintain.timer', 'paas-calls.path', ...SOCKET_UNITS];
const WORKERS = ['maintain', 'calls', 'wake', 'webhook', 'backup', 'resume'].map(
  (name) => `paas-${name}.service`,
);

/** From here on, no boot starts an app. */
export const markStandby = (host: Host, standby: Standby): void =>
  writeState(host.paths.standby, standby, { mode: 0o644 });

export const publishNginx = (host: Host): Promise<void> => askForHost(host, { do: 'publish-nginx' });

/** Ends all that works for paas itself. Its state is as sound as after a power cut. */
export async function stopPaas(): Promise<void> {
  await tryExec(['systemctl', 'stop', ...STARTERS, ...WORKERS, 'paas-cron-*.timer']);
  for (const user of [ACCOUNT, FETCHER])
    await tryExec(['/bin/sh', '-c', 'kill -KILL -1'], { ...requireUser(user), cwd: '/' });
}

/** Stops all apps and add-ons, and leaves /run as a boot does. */
export async function stopApps(host: Host): Promise<void> {
  await stopAllApps();
  const apps = listFolder(host.paths.launch).map((name) => appNamed(host, name));
  await removeTrees(apps.flatMap(({ paths }) => [paths.launch, paths.instances, paths.change]));
  apps.forEach(forgetRunState);
}

/** Has the server run its apps, from now on and after any boot. It can be repeated. */
export async function leaveStandby(host: Host): Promise<void> {
  // After a power cut, the first recovery then ends any forwarding.
  markUnpublished(host);
  removeForGood(host.paths.standby);
  for (const file of [host.paths.trial, host.paths.closed]) remove(file);
  await exec(['systemctl', 'start', 'nginx.service', ...WAITING_UNITS, ...SOCKET_UNITS]);
  await exec(['systemctl', 'start', '--no-block', 'paas-resume.service']);
  await publishNginx(host);
}

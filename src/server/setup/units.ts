import { chownSync, existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import busPolicy from '../../../systemd/dbus.conf.mustache?raw';
import applyPath from '../../../systemd/paas-apply.path.mustache?raw';
import applyService from '../../../systemd/paas-apply.service.mustache?raw';
import backupService from '../../../systemd/paas-backup.service.mustache?raw';
import callsPath from '../../../systemd/paas-calls.path.mustache?raw';
import callsService from '../../../systemd/paas-calls.service.mustache?raw';
import maintainService from '../../../systemd/paas-maintain.service.mustache?raw';
import maintainTimer from '../../../systemd/paas-maintain.timer.mustache?raw';
import nginxPath from '../../../systemd/paas-nginx.path.mustache?raw';
import nginxService from '../../../systemd/paas-nginx.service.mustache?raw';
import partSlice from '../../../systemd/paas-part.slice.mustache?raw';
import resumeService from '../../../systemd/paas-resume.service.mustache?raw';
import wakeService from '../../../systemd/paas-wake.service.mustache?raw';
import wakeSocket from '../../../systemd/paas-wake.socket.mustache?raw';
import webhookService from '../../../systemd/paas-webhook.service.mustache?raw';
import webhookSocket from '../../../systemd/paas-webhook.socket.mustache?raw';
import processSettings from '../../../systemd/processes.conf.mustache?raw';
import tmpfiles from '../../../systemd/tmpfiles.conf.mustache?raw';
import { WAKE_REQUEST } from '../../host/spool/request.ts';
import { OOM_SCORES } from '../../host/supervisor/systemd/memory.ts';
import {
  ACCOUNT,
  APPS_GROUP,
  RECEIVER,
  sliceOf,
  SOCKET_UNITS,
  TOP_SLICE,
  UNIT_FOLDER,
  WAITING_UNITS,
  WAKER_SOCKET,
  WEBHOOK_SOCKET,
} from '../../host/supervisor/systemd/names.ts';
import { exec, tryExec } from '../../lib/system/exec.ts';
import { ensureFolder, remove, writeIfChanged } from '../../lib/system/files.ts';
import { render } from '../../lib/text/template.ts';
import { USUAL_CONFIG_FILE } from '../../nginx/host/config.ts';
import { type Host, paasCommand, saveHost } from '../../state/host.ts';
import { wakerSockets } from '../../state/paths.ts';
import { loadCommand } from '../root/firewall/table.ts';
import { installDropIn } from './drop-ins.ts';
import { capMemory } from './memory.ts';

export const TMPFILES_FILE = '/etc/tmpfiles.d/paas.conf';
export const NEEDRESTART_FILE = '/etc/needrestart/conf.d/paas.conf';
export const BUS_POLICY_FILE = '/etc/dbus-1/system.d/paas.conf';
export const ENABLED_UNITS = [...WAITING_UNITS, ...SOCKET_UNITS, 'paas-resume.service'];

/** They apply to the units of every app. An instance's own drop-in has a later name, and so wins. */
export const PROCESS_DROP_INS = ['app', 'cron'].map((kind) =>
  join(UNIT_FOLDER, `paas-${kind}-.service.d/10-paas.conf`),
);

const SLICES = {
  [sliceOf('apps')]: render(partSlice, { about: "apps' processes" }),
  [sliceOf('services')]: render(partSlice, { about: 'Compose services that others rely on' }),
  [sliceOf('data')]: render(partSlice, { about: "add-ons and containers' engines" }),
  [sliceOf('builds')]: render(partSlice, { about: 'builds', settings: 'CPUWeight=20\nTasksMax=20%' }),
  [sliceOf('tasks')]: render(partSlice, { about: 'run and release', settings: 'TasksMax=20%' }),
};

export const UNITS: Record<string, string> = {
  'paas-apply.path': applyPath,
  'paas-apply.service': applyService,
  'paas-backup.service': backupService,
  'paas-nginx.path': nginxPath,
  'paas-nginx.service': nginxService,
  'paas-resume.service': resumeService,
  'paas-maintain.service': maintainService,
  'paas-maintain.timer': maintainTimer,
  [WAKER_SOCKET]: wakeSocket,
  'paas-wake.service': wakeService,
  [WEBHOOK_SOCKET]: webhookSocket,
  'paas-webhook.service': webhookService,
  'paas-calls.path': callsPath,
  'paas-calls.service': callsService,
  ...SLICES,
};

export const commandInUnit = (host: Host): string =>
  paasCommand(host)
    .map((word) => JSON.stringify(word).replace(/[%$]/g, '$&$&'))
    .join(' ');

export async function installUnits(host: Host): Promise<void> {
  const nginxMainFile = host.nginx.configFile ?? USUAL_CONFIG_FILE;
  const view = {
    ...host.paths,
    nginxMainFile,
    loadFirewall: host.firewall === 'on' && loadCommand(host).join(' '),
    nginxFolder: dirname(nginxMainFile),
    nginxGroup: host.nginx.workerGroup,
    wakeFile: join(host.paths.spool, WAKE_REQUEST),
    wakerSockets: wakerSockets(host.paths),
    runFolder: host.runFolder,
    account: ACCOUNT,
    receiver: RECEIVER,
    paas: commandInUnit(host),
    appsSlice: sliceOf('apps'),
    score: OOM_SCORES.app,
  };
  writeIfChanged(TMPFILES_FILE, render(tmpfiles, view), { mode: 0o644 });
  await exec(['systemd-tmpfiles', '--create', TMPFILES_FILE]);
  for (const [name, template] of Object.entries(UNITS)) {
    writeIfChanged(join(UNIT_FOLDER, name), render(template, view), { mode: 0o644 });
  }
  // An earlier paas had builds there.
  remove(join(UNIT_FOLDER, 'paasbuilds.slice'));
  for (const file of PROCESS_DROP_INS)
    installDropIn(file, render(processSettings, { ...view, cron: file.includes('-cron-') }));
  await capMemory(host);
  // It would restart them in place, which drops requests and runs a cron job again.
  installDropIn(NEEDRESTART_FILE, '$nrconf{override_rc}{qr(^paas-)} = 0;\n');
  await installBusPolicy();
  await exec(['systemctl', 'enable', ...ENABLED_UNITS]);
  // A restart would drop the requests that wait in them.
  await exec(['systemctl', 'start', ...SOCKET_UNITS]);
  // Processes from before an upgrade are ordered by these at a shutdown, which only active ones can do.
  await exec(['systemctl', 'start', ...Object.keys(SLICES)]);
  // Setup may have found nginx running as another user than before.
  for (const socket of [...wakerSockets(host.paths), host.paths.webhookSocket].filter(existsSync))
    chownSync(socket, 0, host.nginx.workerGroup);
}

/** In one transaction, so that systemd keeps the order of a shutdown. */
export async function stopAllApps(): Promise<void> {
  await tryExec(['systemctl', 'stop', 'paas-cron-*.timer', TOP_SLICE]);
  await tryExec(['systemctl', 'stop', 'paas-app-*', 'paas-cron-*']);
}

async function installBusPolicy(): Promise<void> {
  const unitTypes = ['Service', 'Scope', 'Slice', 'Socket', 'Mount', 'Swap'];
  ensureFolder(dirname(BUS_POLICY_FILE), 0o755);
  writeIfChanged(BUS_POLICY_FILE, render(busPolicy, { appsGroup: APPS_GROUP, unitTypes }), { mode: 0o644 });
  // A server may have no bus.
  await tryExec(['systemctl', 'reload', 'dbus.service']);
}

/** `apply` reads the server's settings when it starts. */
export async function saveForApply(host: Host): Promise<void> {
  saveHost(host);
  await exec(['systemctl', 'try-restart', 'paas-apply.service']);
}

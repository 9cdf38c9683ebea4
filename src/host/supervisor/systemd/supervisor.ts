import { lstatSync } from 'node:fs';
import { PaasError } from '../../../lib/errors.ts';
import { findUser, subordinateIds } from '../../../lib/system/accounts.ts';
import { exec, tryExec } from '../../../lib/system/exec.ts';
import { linkTarget, readIfPresent } from '../../../lib/system/files.ts';
import { readProcFile } from '../../../lib/system/processes.ts';
import type { App } from '../../../state/app.ts';
import type { ProcessStatus, Supervisor } from '../supervisor.ts';
import { journalLines, memoryKills } from './journal.ts';
import {
  appUser,
  cronUnit,
  FETCHER,
  INSTALLER,
  JOB_STARTER,
  LAUNCHER,
  PAUSED_FILE,
  RUN_FOLDER,
  unitName,
} from './names.ts';

const PROPERTIES = 'ActiveState,SubState,MainPID,NRestarts,ExecMainCode,ExecMainStatus,Job';

const asUser = (user: string, argv: string[]): string[] => [
  'sudo',
  '-n',
  '-u',
  user,
  '--',
  '/usr/bin/setpriv',
  '--no-new-privs',
  ...argv,
];

export const systemdSupervisor: Supervisor = {
  asApp: (app, argv) => asUser(appUser(app), argv),
  asHelper: (helper, argv) => asUser(helper === 'fetch' ? FETCHER : INSTALLER, argv),
  asJob: (app, kind, argv) =>
    kind === 'container'
      ? ['sudo', '-n', '-u', appUser(app), '--', ...argv]
      : ['sudo', '-n', '--', JOB_STARTER, appUser(app), kind, ...argv],
  hasContainerFiles: (app) =>
    Boolean(app.host.containers) && subordinateIds('/etc/subuid').some(({ user }) => user === appUser(app)),
  uid: (app) => findUser(appUser(app))?.uid,
  logs: journalLines,
  memoryKills,
  lastStart,
  // systemd keeps this link for journald, for as long as the unit is active.
  isKeptRunning: (app, instance) =>
    linkTarget(`/run/systemd/units/invocation:${unitName(app, instance)}`) !== undefined,

  attribute: (_host, processes) =>
    processes.flatMap(({ pid }) => {
      const [, app, instance = ''] =
        /\/paas-(?:app|cron)-([a-z0-9-]+)@([^/]+)\.service/.exec(readProcFile(pid, 'cgroup')) ?? [];
      return app ? { pid, app, instance } : [];
    }),

  async note(app, instance, text) {
    // The unit of the chores drops all that is below notice.
    const argv = ['systemd-cat', `--identifier=${instance}`, '--priority=notice', '--level-prefix=false'];
    await tryExec(this.asApp(app, argv), { cwd: '/', input: `${text}\n` });
  },

  async status(app, instances) {
    if (instances.length === 0) return [];
    const units = instances.map((instance) => unitName(app, instance));
    const shown = (await exec(['systemctl', 'show', '-p', PROPERTIES, ...units])).split('\n\n');
    return instances.map((instance, index) => toStatus(app, instance, shown[index] ?? ''));
  },

  async unscheduled(app, instances) {
    if (instances.length === 0) return [];
    const { stdout } = await tryExec([
      'systemctl',
      'is-active',
      ...instances.map((name) => cronUnit(app, name, '.timer')),
    ]);
    return instances.filter((_, index) => stdout.toString().split('\n')[index] !== 'active');
  },

  async assertApplying() {
    const setup = Number(readIfPresent(PAUSED_FILE));
    if (setup && readProcFile(setup, 'cmdline').includes('\0setup')) return;
    const { stdout } = await tryExec(['systemctl', 'is-active', 'paas-apply.path', 'paas-apply.service']);
    if (/^activ/m.test(stdout.toString())) return;
    throw new PaasError('paas-apply.path is not running', 'As root, run: systemctl restart paas-apply.path');
  },
};

function toStatus(app: App, instance: string, shown: string): ProcessStatus {
  const property = (name: string): string => new RegExp(`^${name}=(.*)$`, 'm').exec(shown)?.[1] ?? '';
  const pid = Number(property('MainPID')) || null;
  const restarts = Number(property('NRestarts'));
  const exitCode = property('ExecMainCode');
  const lastExit =
    exitCode === '0' ? null : `${exitCode === '1' ? 'status' : 'signal'} ${property('ExecMainStatus')}`;
  const backingOff = restarts > 0 && pid !== null && readProcFile(pid, 'cmdline').includes(LAUNCHER);

  let state: ProcessStatus['state'] = 'running';
  if (property('ActiveState') === 'deactivating') state = 'stopping';
  else if (property('SubState').startsWith('auto-restart') || backingOff) state = 'restarting';
  else if (/inactive|failed/.test(property('ActiveState')) && !property('Job')) state = 'stopped';

  const startedAt = state === 'running' ? (lastStart(app, instance) ?? null) : null;
  return { instance, state, pid: backingOff ? null : pid, startedAt, restarts, lastExit };
}

/** The launcher writes the file. */
function lastStart(app: App, instance: string): number | undefined {
  return lstatSync(`${RUN_FOLDER}/processes/${app.name}/${instance}/started`, { throwIfNoEntry: false })
    ?.mtimeMs;
}

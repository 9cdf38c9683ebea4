import { existsSync, lstatSync, renameSync } from 'node:fs';
import sudoers from '../../../systemd/sudoers.mustache?raw';
import {
  ACCOUNT,
  APPS_GROUP,
  FETCHER,
  INSTALLER,
  JOB_STARTER,
  RECEIVER,
} from '../../host/supervisor/systemd/names.ts';
import { ensureSystemUser, findGroup, requireUser } from '../../lib/system/accounts.ts';
import { exec, tryExec } from '../../lib/system/exec.ts';
import { type Ownership, writeAtomic } from '../../lib/system/files.ts';
import { render } from '../../lib/text/template.ts';
import type { Host } from '../../state/host.ts';
import type { HostPaths } from '../../state/paths.ts';

export const SUDOERS_FILE = '/etc/sudoers.d/paas';

/** Returns its id. */
export async function ensureAppsGroup(): Promise<number> {
  if (!findGroup(APPS_GROUP)) await exec(['groupadd', '--system', APPS_GROUP]);
  return findGroup(APPS_GROUP)?.gid ?? 0;
}

export async function createAccount({ paths }: Host): Promise<Ownership> {
  await ensureAppsGroup();
  // `*` matches no password; the default `!` would make sshd refuse keys too.
  const login = ['--shell', '/bin/sh', '--password', '*'];
  await ensureSystemUser(ACCOUNT, { home: paths.account, group: 'systemd-journal', login });
  const noLogin = ['--shell', '/usr/sbin/nologin'];
  await ensureSystemUser(RECEIVER, { home: paths.webhooks, login: noLogin });
  await ensureSystemUser(FETCHER, { home: paths.mirrors, login: noLogin });
  const fetcher = requireUser(FETCHER);
  if (isOthers(paths.mirrors, fetcher))
    await exec(['chown', '-hR', `${fetcher.uid}:${fetcher.gid}`, paths.mirrors]);
  const account = requireUser(ACCOUNT);
  if (isOthers(paths.account, account)) await adoptState(paths, lstatSync(paths.account).gid, account);
  return account;
}

function isOthers(folder: string, { uid, gid }: Ownership): boolean {
  const kept = lstatSync(folder, { throwIfNoEntry: false });
  return Boolean(kept && (kept.uid !== uid || kept.gid !== gid));
}

/** What an uninstall kept has the ids of the account that it removed. */
async function adoptState(paths: HostPaths, oldGroup: number, { uid, gid }: Ownership): Promise<void> {
  await exec([
    'find',
    paths.nginx,
    paths.logs,
    ...(existsSync(paths.portRules) ? [paths.portRules] : []),
    '-gid',
    String(oldGroup),
    '-exec',
    'chgrp',
    '-h',
    String(gid),
    '{}',
    '+',
  ]);
  // The account's own folder comes last, since it shows whether this is done.
  const folders = [
    paths.apps,
    paths.ports,
    paths.challenges,
    paths.backups,
    paths.webhooks,
    paths.toolchains,
    paths.account,
  ];
  await exec(['chown', '-hR', `${uid}:${gid}`, ...folders.filter((folder) => existsSync(folder))]);
}

export async function allowSudoToApps({ toolchains }: Host): Promise<void> {
  const { stdout, stderr } = await tryExec(['sudo', '--version']);
  const isSudoRs = /^sudo-rs/m.test(`${stdout.toString()}\n${stderr}`);
  // sudo-rs has only the first, and takes the others for mistakes.
  const defaults = [
    'use_pty',
    ...(isSudoRs ? [] : ['requiretty', 'fqdn', 'pam_session', 'pam_setcred', 'syslog']),
  ];
  // sudo skips files with a dot in the name, so a draft cannot break it.
  const draft = `${SUDOERS_FILE}.new`;
  writeAtomic(
    draft,
    render(sudoers, {
      account: ACCOUNT,
      appsGroup: APPS_GROUP,
      helpers: [FETCHER, ...(toolchains ? [INSTALLER] : [])].join(', '),
      jobStarter: JOB_STARTER,
      defaults,
    }),
    { mode: 0o440 },
  );
  await exec(['visudo', '-c', '-f', draft]);
  renameSync(draft, SUDOERS_FILE);
}

import { existsSync, lstatSync, renameSync } from 'node:fs';
import sudoers from '../../systemd/sudoers.mustache?raw';
import { PaasError } from '../errors.ts';
import type { Host } from '../state/host.ts';
import { ACCOUNT, APPS_GROUP } from '../supervisor/systemd/names.ts';
import { findGroup, findUser, requireUser } from '../system/accounts.ts';
import { exec } from '../system/exec.ts';
import { type Ownership, writeAtomic } from '../system/files.ts';
import { render } from '../text/template.ts';

export const SUDOERS_FILE = '/etc/sudoers.d/paas';

export async function createAccount({ paths }: Host): Promise<Ownership> {
  const existing = findUser(ACCOUNT);
  if (existing && existing.home !== paths.account) {
    throw new PaasError(
      `a user named ${ACCOUNT} exists, and paas did not make it`,
      'Rename or remove that user first.',
    );
  }
  if (!findGroup(APPS_GROUP)) await exec(['groupadd', '--system', APPS_GROUP]);
  if (!existing) {
    // `*` matches no password; the default `!` would make sshd refuse keys too.
    const login = ['--shell', '/bin/sh', '--password', '*', '--groups', 'systemd-journal'];
    await exec([
      'useradd',
      '--system',
      '--user-group',
      '--no-create-home',
      '--home-dir',
      paths.account,
      ...login,
      ACCOUNT,
    ]);
  }
  const account = requireUser(ACCOUNT);
  // State that an uninstall kept belongs to the account's old uid.
  for (const folder of [paths.apps, paths.ports, paths.account]) {
    if (existsSync(folder) && lstatSync(folder).uid !== account.uid) {
      await exec(['chown', '-hR', `${account.uid}:${account.gid}`, folder]);
    }
  }
  return account;
}

export async function allowSudoToApps(): Promise<void> {
  // sudo skips files with a dot in the name, so a draft cannot break it.
  const draft = `${SUDOERS_FILE}.new`;
  writeAtomic(draft, render(sudoers, { account: ACCOUNT, appsGroup: APPS_GROUP }), { mode: 0o440 });
  await exec(['visudo', '-c', '-f', draft]);
  renameSync(draft, SUDOERS_FILE);
}

import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import profile from '../../../../systemd/unshare.apparmor.mustache?raw';
import { exec, findExecutable, tryExec } from '../../../lib/system/exec.ts';
import {
  ensureFolder,
  readIfPresent,
  remove,
  writeAtomic,
  writeIfChanged,
} from '../../../lib/system/files.ts';
import { UNSHARE_FOLDER, whyNoNamespaces } from '../../../lib/system/namespaces.ts';
import type { Reporter } from '../../../lib/text/reporter.ts';
import { render } from '../../../lib/text/template.ts';
import { SERVER_ROOT } from '../../../state/paths.ts';
import { ensureAppsGroup } from '../account.ts';
import { installDropIn } from '../drop-ins.ts';

const PROFILES = '/etc/apparmor.d';
const UNSHARE_PROFILE = join(PROFILES, 'paas-unshare');
const MARIADB_PROFILE = join(PROFILES, 'mariadbd');
const MARIADB_ADDITIONS = join(PROFILES, 'local/mariadbd');
/** With `owner`, the distribution's own MariaDB gains nothing by it. */
const MARIADB_RULE = `owner ${SERVER_ROOT}/data/*/{,**} rwk, # Added by paas setup.\n`;

const isEnforcing = (): boolean =>
  existsSync('/sys/kernel/security/apparmor/profiles') && Boolean(findExecutable('apparmor_parser'));

/**
 * Ubuntu lets only programs with a profile make a user namespace. A profile for the system's unshare would let every
 * user do so, so the apps' users get a copy of it.
 */
export async function allowNamespaces(report: Reporter): Promise<void> {
  const gid = await ensureAppsGroup();
  if (!isEnforcing() || !existsSync(join(PROFILES, 'abi/4.0'))) return;
  const isNew = !existsSync(UNSHARE_PROFILE);
  if (isNew && !(await whyNoNamespaces(gid))) return;
  const program = join(UNSHARE_FOLDER, 'unshare');
  ensureFolder(UNSHARE_FOLDER, 0o755);
  writeAtomic(program, readFileSync(findExecutable('unshare') ?? 'unshare'), {
    mode: 0o750,
    owner: { uid: 0, gid },
  });
  installDropIn(UNSHARE_PROFILE, render(profile, { program }));
  await tryExec(['apparmor_parser', '--replace', UNSHARE_PROFILE]);
  // Then something other than AppArmor refuses, which doctor says.
  if (await whyNoNamespaces(gid)) await disallowNamespaces();
  else if (isNew) report.info("An AppArmor profile now lets the apps' users make user namespaces.");
}

export async function disallowNamespaces(): Promise<void> {
  if (existsSync(UNSHARE_PROFILE) && isEnforcing())
    await tryExec(['apparmor_parser', '--remove', UNSHARE_PROFILE]);
  for (const path of [UNSHARE_PROFILE, UNSHARE_FOLDER]) remove(path);
}

/** Lets MariaDB open the add-ons' folders, or takes that back. Its package may be installed only later. */
export async function admitMariadb(isAdmitted: boolean): Promise<void> {
  const present = readIfPresent(MARIADB_ADDITIONS) ?? '';
  if (!existsSync(PROFILES) || present.includes(MARIADB_RULE) === isAdmitted) return;
  ensureFolder(join(PROFILES, 'local'), 0o755);
  const text = isAdmitted ? MARIADB_RULE + present : present.replace(MARIADB_RULE, '');
  writeIfChanged(MARIADB_ADDITIONS, text, { mode: 0o644 });
  if (isEnforcing() && existsSync(MARIADB_PROFILE))
    await exec(['apparmor_parser', '--replace', '--skip-read-cache', '--write-cache', MARIADB_PROFILE]);
}

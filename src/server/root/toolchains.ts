import { join } from 'node:path';
import { ACCOUNT, INSTALLER } from '../../host/supervisor/systemd/names.ts';
import { findUser, requireUser } from '../../lib/system/accounts.ts';
import { exec } from '../../lib/system/exec.ts';
import type { Host } from '../../state/host.ts';

/** Gives the account what the installer has made. It follows no link, and changes no file of anybody else. */
export async function takeToolchain({ paths }: Host, name: string): Promise<void> {
  const installer = findUser(INSTALLER);
  if (!installer) return;
  const { uid, gid } = requireUser(ACCOUNT);
  await exec(['chown', '-hRP', `--from=${installer.uid}`, `${uid}:${gid}`, join(paths.toolchains, name)]);
}

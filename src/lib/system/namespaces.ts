import { SYSTEM_PATH, tryExec } from './exec.ts';

/** Where AppArmor denies user namespaces, `setup` puts an unshare here that may make one. */
export const UNSHARE_FOLDER = '/opt/paas/namespaces';

/** The PATH of our own scripts that run as an app's user. */
export const SCRIPT_PATH = `${UNSHARE_FOLDER}:${SYSTEM_PATH}`;

export const NOBODY = 65534;

/** Why a user cannot make the namespaces that containers and file transfers need. Root tries it as nobody, in `group`. */
export async function whyNoNamespaces(group: number = NOBODY): Promise<string | undefined> {
  const { status, stderr } = await tryExec(
    ['env', `PATH=${SCRIPT_PATH}`, 'unshare', '--map-root-user', '--mount', '--net', 'true'],
    { cwd: '/', ...(process.getuid?.() === 0 && { uid: NOBODY, gid: group }) },
  );
  return status === 0 ? undefined : stderr || `unshare exits with status ${status}`;
}

export const NAMESPACES_HINT =
  'As root, run: paas setup\nIf that does not help, see the sysctl settings user.max_user_namespaces and kernel.unprivileged_userns_clone.';

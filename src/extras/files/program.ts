import { asJob, asOwner, ensureProvisioned, shellCall } from '../../deploy/as-app/app-user.ts';
import { waitForRestoredData } from '../../deploy/change/unfinished-restore.ts';
import { supervisorOf } from '../../host/supervisor/index.ts';
import { PaasError } from '../../lib/errors.ts';
import { findExecutable, SYSTEM_PATH } from '../../lib/system/exec.ts';
import type { App } from '../../state/app.ts';
import script from './jail.sh?raw';
import type { AppFile, Folders } from './places.ts';

const PROGRAMS = {
  sftp: { name: 'sftp-server', debianPackage: 'openssh-sftp-server' },
  scp: { name: 'scp', debianPackage: 'openssh-client' },
  rsync: { name: 'rsync', debianPackage: 'rsync' },
};
const SFTP_FOLDERS = '/usr/lib/openssh:/usr/libexec/openssh:/usr/lib/ssh:/usr/libexec';

/** What a client has asked the server's side of its program to do. */
export interface Transfer {
  program: keyof typeof PROGRAMS;
  options: string[];
  places: AppFile[];
  /** Whether the files go to the client. */
  sends?: boolean;
  followsLinks?: boolean;
}

/** The command line of the system's own program, as the app's user and with nothing in sight but its files. */
export async function transferCommand(app: App, folders: Folders, transfer: Transfer): Promise<string[]> {
  const { name, debianPackage } = PROGRAMS[transfer.program];
  const program = findExecutable(name, `${SYSTEM_PATH}:${SFTP_FOLDERS}`);
  if (!program)
    throw new PaasError(
      `${name} is not installed on the server`,
      `As root on the server, run: apt-get install ${debianPackage}`,
    );
  if (!folders.build && transfer.places.some(({ folder }) => folder === 'build'))
    throw new PaasError(`${app.name} has no release yet`, `Until then, only ${app.name}/data is there.`);
  await waitForRestoredData(app);
  await ensureProvisioned(app);
  const { options, places, sends, followsLinks } = transfer;
  const paths = places.flatMap(({ folder, rest }) => [folder, rest]);
  const call = shellCall(script, 'serve_files', String(options.length), ...options, ...paths);
  const isOwner = supervisorOf(app.host).hasContainerFiles(app);
  const variables = {
    ...{ SELF: call[2], PROGRAM: program, APP: app.name, DATA: folders.data, PERSISTED: folders.persisted },
    ...{
      CHECKOUT: folders.checkout,
      BUILD: folders.build,
      IS_OWNER: isOwner,
      SENDS: sends,
      FOLLOWS_LINKS: followsLinks,
    },
  };
  const argv = ['env', ...Object.entries(variables).map(([key, value]) => `${key}=${value || ''}`), ...call];
  return isOwner ? asOwner(app, argv) : asJob(app, 'task', argv);
}

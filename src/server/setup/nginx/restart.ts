import { join } from 'node:path';
import { UNIT_FOLDER } from '../../../host/supervisor/systemd/names.ts';
import { exec } from '../../../lib/system/exec.ts';
import { installDropIn, removeDropIn } from '../drop-ins.ts';

const DROP_IN = join(UNIT_FOLDER, 'nginx.service.d/paas-restart.conf');

/** Debian's unit leaves nginx down after its master is killed. A policy that the admin has chosen stays. */
export async function restartNginxAfterCrashes(): Promise<void> {
  if ((await exec(['systemctl', 'show', '--value', '-p', 'Restart', 'nginx.service'])).trim() !== 'no')
    return;
  installDropIn(DROP_IN, '[Service]\nRestart=on-abnormal\n');
  await exec(['systemctl', 'daemon-reload']);
}

export const restoreNginxRestart = (): void => removeDropIn(DROP_IN);

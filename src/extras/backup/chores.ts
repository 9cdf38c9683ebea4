import { runningChange, unattended } from '../../deploy/change/change.ts';
import { changeApp } from '../../deploy/recovery/change-app.ts';
import { ask } from '../../host/spool/ask.ts';
import type { App } from '../../state/app.ts';
import { dropAddonLeftovers, hasAddonLeftovers } from '../addons/replace/replaced.ts';
import { dropExpiredData, hasExpiredData } from './restore/switch.ts';
import { isBackupDue } from './schedule.ts';

export async function startDueBackup(app: App): Promise<void> {
  if (await isBackupDue(app)) await ask(app, { do: 'start-backups' });
}

export async function dropReplacedData(app: App): Promise<void> {
  if (runningChange(app) || !(hasExpiredData(app) || hasAddonLeftovers(app))) return;
  await changeApp({ ...unattended(app), what: 'expiry' }, async () => {
    await dropExpiredData(app);
    await dropAddonLeftovers(app);
  });
}

import { ask } from '../../host/spool/ask.ts';
import type { App } from '../../state/app.ts';
import { isBackupDue } from './schedule.ts';

export async function startDueBackup(app: App): Promise<void> {
  if (await isBackupDue(app)) await ask(app, { do: 'start-backups' });
}

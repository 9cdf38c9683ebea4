import { join } from 'node:path';
import timerUnit from '../../../../systemd/paas-cron@.timer.mustache?raw';
import type { CronJob, UnitSettings } from '../../../host/spool/request.ts';
import { cronUnit, UNIT_FOLDER } from '../../../host/supervisor/systemd/names.ts';
import { onCalendar } from '../../../lib/schedule/calendar.ts';
import { exec, tryExec } from '../../../lib/system/exec.ts';
import { listFolder, readIfPresent, remove, writeAtomic } from '../../../lib/system/files.ts';
import { render } from '../../../lib/text/template.ts';
import type { App } from '../../../state/app.ts';
import { removeDropIn, writeDropIn } from './drop-in.ts';

/** Leaves the app with exactly these timers. They are not enabled: `paas resume` starts them after a boot. */
export async function installTimers(app: App, jobs: CronJob[], unit?: UnitSettings): Promise<void> {
  const prefix = cronUnit(app, '', '');
  const existing = listFolder(UNIT_FOLDER).filter(
    (name) => name.startsWith(prefix) && name.endsWith('.timer'),
  );
  const wanted = jobs.map(({ instance }) => cronUnit(app, instance, '.timer'));
  for (const timer of existing.filter((name) => !wanted.includes(name))) {
    await tryExec(['systemctl', 'stop', '--no-block', timer, timer.replace(/timer$/, 'service')]);
    remove(join(UNIT_FOLDER, timer));
    removeDropIn(app, timer.slice(prefix.length, -'.timer'.length));
  }
  let needsReload = false;
  for (const { instance, calendar, zone } of jobs) {
    if (unit && writeDropIn(app, instance, unit)) needsReload = true;
    const timer = cronUnit(app, instance, '.timer');
    const text = render(timerUnit, { onCalendar: onCalendar(calendar, zone) });
    if (readIfPresent(join(UNIT_FOLDER, timer)) === text) continue;
    // A running timer that is reloaded counts from its last run, and so fires at once for a time just past.
    await tryExec(['systemctl', 'stop', timer]);
    writeAtomic(join(UNIT_FOLDER, timer), text, { mode: 0o644 });
    needsReload = true;
  }
  if (needsReload) await exec(['systemctl', 'daemon-reload']);
  if (wanted.length > 0) await exec(['systemctl', 'start', ...wanted]);
}

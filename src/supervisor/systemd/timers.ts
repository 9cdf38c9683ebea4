import { join } from 'node:path';
import timerUnit from '../../../systemd/paas-cron@.timer.mustache?raw';
import type { CronJob, UnitSettings } from '../../apply/request.ts';
import { onCalendar } from '../../cron/calendar.ts';
import type { App } from '../../state/app.ts';
import { exec, tryExec } from '../../system/exec.ts';
import { listFolder, remove, writeIfChanged } from '../../system/files.ts';
import { render } from '../../text/template.ts';
import { removeLimits, writeLimits } from './limits.ts';
import { cronUnit, UNIT_FOLDER } from './names.ts';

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
    removeLimits(app, timer.slice(prefix.length, -'.timer'.length));
  }
  const changed = jobs.filter(({ instance, calendar }) => {
    const file = join(UNIT_FOLDER, cronUnit(app, instance, '.timer'));
    const limited = unit && writeLimits(app, instance, unit);
    const scheduled = writeIfChanged(file, render(timerUnit, { onCalendar: onCalendar(calendar) }), {
      mode: 0o644,
    });
    return scheduled || limited;
  });
  if (changed.length > 0) await exec(['systemctl', 'daemon-reload']);
  if (wanted.length > 0) await exec(['systemctl', 'start', ...wanted]);
}

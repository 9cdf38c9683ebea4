import { nextRun } from '../../lib/schedule/calendar.ts';
import { loadZone } from '../../lib/schedule/zone.ts';
import { listFolder } from '../../lib/system/files.ts';
import { type App, readAppState } from '../../state/app.ts';
import { cronInstance, isCronInstance } from '../../state/instances.ts';
import { liveRecord } from '../../state/releases.ts';

interface ScheduledJob {
  name: string;
  type: string;
  release: number;
  nextRun: string;
}

export async function scheduledJobs(app: App): Promise<ScheduledJob[]> {
  const scheduled = listFolder(app.paths.launch).filter(isCronInstance);
  const release = scheduled.length > 0 ? liveRecord(app, readAppState(app))?.release : undefined;
  if (!release) return [];
  const [{ toCalendar }, zone] = await Promise.all([
    import('../../lib/schedule/expression.ts'),
    loadZone(release.environment.CRON_TZ?.trim()),
  ]);
  return release.build.processes.flatMap(({ name, schedule }) => {
    const next =
      schedule && scheduled.includes(cronInstance(name)) && nextRun(toCalendar(schedule), zone, Date.now());
    return next
      ? {
          name: cronInstance(name),
          type: name,
          release: release.number,
          nextRun: new Date(next).toISOString(),
        }
      : [];
  });
}

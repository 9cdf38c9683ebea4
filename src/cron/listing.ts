import { nextRun } from '../schedule/calendar.ts';
import { loadZone } from '../schedule/zone.ts';
import { type App, readAppState } from '../state/app.ts';
import { cronInstance, isCronInstance } from '../state/instances.ts';
import { liveRecord } from '../state/releases.ts';
import { listFolder } from '../system/files.ts';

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
    import('../schedule/expression.ts'),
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

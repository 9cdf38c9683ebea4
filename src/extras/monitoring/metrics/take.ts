import { join } from 'node:path';
import * as v from 'valibot';
import { extras } from '../../../deploy/interfaces/extras.ts';
import { supervisorOf } from '../../../host/supervisor/index.ts';
import { explain } from '../../../lib/errors.ts';
import { allProcesses, usageOf } from '../../../lib/system/processes.ts';
import { type App, readAppState } from '../../../state/app.ts';
import type { Host } from '../../../state/host.ts';
import { isOnCluster, readInstances } from '../../../state/instances.ts';
import { readState, writeState } from '../../../state/store.ts';
import { type LoggedRequest, requestsSince, summarize } from './requests.ts';
import { amendSamples, MINUTE_MS, minuteOf, type Sample } from './ring.ts';

/** How far back the logs are read after a time without chores. */
const CATCH_UP_MINUTES = 60;
/** Over a shorter time, the kernel's ticks say little. */
const SHORTEST_MS = 1000;

/** The CPU seconds that each `APP@INSTANCE` had used. */
const LastReading = v.object({ at: v.number(), cpu: v.record(v.string(), v.number()) });
type LastReading = v.InferOutput<typeof LastReading>;

/** Has a record for each minute in which samples were taken, so that an idle app needs none. */
export const sampledMinutesFile = ({ paths }: Host): string => join(paths.account, 'sampled');

interface Usage {
  cpuSeconds: number;
  memoryKilobytes: number;
}

async function usageOnCluster(app: App): Promise<(Usage & { app: string; instance: string })[]> {
  try {
    const instances = readInstances(app).filter(isOnCluster);
    const rows = instances.length > 0 ? await extras().cluster.rows(app, instances) : [];
    return rows.flatMap(({ name, release, cpuSeconds, memoryBytes }) =>
      memoryBytes
        ? {
            app: app.name,
            instance: `${name}.v${release}`,
            cpuSeconds,
            memoryKilobytes: Math.round(memoryBytes / 1024),
          }
        : [],
    );
  } catch {
    // doctor says what is wrong with the cluster.
    return [];
  }
}

/** By app: its memory now, and its CPU time since the last reading. */
async function readUsage(
  host: Host,
  apps: App[],
  last: LastReading | undefined,
): Promise<{ byApp: Map<string, Usage>; cpu: LastReading['cpu'] }> {
  const byApp = new Map<string, Usage>();
  const cpu: LastReading['cpu'] = {};
  const here = supervisorOf(host)
    .attribute(host, allProcesses())
    .map((one) => ({ ...one, ...usageOf(one.pid) }));
  const elsewhere = host.cluster ? await Promise.all(apps.map(usageOnCluster)) : [];
  for (const { app, instance, cpuSeconds, memoryKilobytes } of [...here, ...elsewhere.flat()]) {
    cpu[`${app}@${instance}`] = (cpu[`${app}@${instance}`] ?? 0) + cpuSeconds;
    byApp.set(app, {
      cpuSeconds: 0,
      memoryKilobytes: (byApp.get(app)?.memoryKilobytes ?? 0) + memoryKilobytes,
    });
  }
  for (const [id, seconds] of Object.entries(cpu)) {
    const usage = byApp.get(id.split('@')[0] ?? '');
    if (usage) usage.cpuSeconds += Math.max(seconds - (last?.cpu[id] ?? 0), 0);
  }
  return { byApp, cpu };
}

/** The minute that has begun is counted too, and again once it is over. */
export async function takeSamples(host: Host, apps: App[]): Promise<void> {
  const file = join(host.paths.activity, '.reading.json');
  const last = readState(file, LastReading);
  const at = Date.now();
  const now = minuteOf(at);
  // Without a reading, the processes have started with the server, about a minute ago.
  const elapsed = at - (last?.at ?? at - MINUTE_MS);
  const from = Math.max(Math.min(minuteOf((last?.at ?? 0) - 2000), now - 1), now - CATCH_UP_MINUTES);
  const { byApp, cpu } = await readUsage(host, apps, last);
  for (const app of apps) {
    try {
      const changes = trafficByMinute(app, from);
      const usage = byApp.get(app.name);
      if (changes.size === 0 && !usage) continue;
      changes.set(now, {
        ...changes.get(now),
        release: readAppState(app).live?.release ?? 0,
        memoryKilobytes: usage?.memoryKilobytes ?? 0,
        ...(usage && elapsed >= SHORTEST_MS && { cpuPermille: (usage.cpuSeconds * 1e6) / elapsed }),
      });
      amendSamples(app.paths.samples, changes);
    } catch (error) {
      console.error(`${app.name}: ${explain(error).message}`);
    }
  }
  if (elapsed >= SHORTEST_MS || elapsed < 0) writeState(file, { at, cpu }, { durable: false });
  amendSamples(sampledMinutesFile(host), new Map([[now, {}]]));
}

function trafficByMinute(app: App, from: number): Map<number, Partial<Sample>> {
  const byMinute = new Map<number, LoggedRequest[]>();
  for (const request of requestsSince(app, from * MINUTE_MS)) {
    const minute = minuteOf(request.time);
    (byMinute.get(minute) ?? byMinute.set(minute, []).get(minute))?.push(request);
  }
  return new Map([...byMinute].map(([minute, requests]) => [minute, summarize(requests)]));
}

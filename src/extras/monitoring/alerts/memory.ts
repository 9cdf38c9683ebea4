import { alertKey, firingAlerts, reportState } from '../../../deploy/alerts/firing.ts';
import { supervisorOf } from '../../../host/supervisor/index.ts';
import { describeMemoryKill } from '../../../host/supervisor/memory-kills.ts';
import type { App } from '../../../state/app.ts';
import type { Host } from '../../../state/host.ts';
import { processName } from '../../../state/instances.ts';

/** A leak kills again and again, and is one alert until it has been quiet for this long. */
const QUIET_MS = 3_600_000;

export async function watchMemory(host: Host, apps: App[]): Promise<void> {
  const kills = await supervisorOf(host).memoryKills(Date.now() - QUIET_MS);
  for (const app of apps) {
    const killed = kills.filter((kill) => kill.app === app.name);
    for (const instance of new Set(killed.map((kill) => kill.instance)))
      reportState(app, {
        event: 'memory',
        part: instance.split('.')[0],
        ok: false,
        text: `a process of ${processName(instance)} ${describeMemoryKill(app, instance)}`,
      });
    for (const key of firingAlerts(app).filter((one) => one.startsWith(alertKey('memory')))) {
      const part = key.slice(alertKey('memory').length);
      if (!killed.some(({ instance }) => instance.startsWith(`${part}.`)))
        reportState(app, {
          event: 'memory',
          part,
          ok: true,
          text: `${part} has stopped running out of memory.`,
        });
    }
  }
}

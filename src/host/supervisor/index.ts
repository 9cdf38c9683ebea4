import type { App } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';
import { embeddedSupervisor } from './embedded/supervisor.ts';
import type { Supervisor } from './supervisor.ts';
import { systemdSupervisor } from './systemd/supervisor.ts';

export function supervisorOf(host: Host): Supervisor {
  return host.supervisor === 'systemd' ? systemdSupervisor : embeddedSupervisor;
}

export async function haveStopped(app: App, instances: string[]): Promise<boolean> {
  return (await supervisorOf(app.host).status(app, instances)).every(({ state }) => state === 'stopped');
}

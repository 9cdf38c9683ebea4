import type { Host } from '../state/host.ts';
import { embeddedSupervisor } from './embedded/supervisor.ts';
import type { Supervisor } from './supervisor.ts';
import { systemdSupervisor } from './systemd/supervisor.ts';

export function supervisorOf(host: Host): Supervisor {
  return host.supervisor === 'systemd' ? systemdSupervisor : embeddedSupervisor;
}

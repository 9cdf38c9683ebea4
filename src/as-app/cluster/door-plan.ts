import { type DoorPlan, planDoors } from '../../plan/cluster/doors.ts';
import { PROBE_PORT } from '../../plan/formation.ts';
import type { App } from '../../state/app.ts';
import { type Instance, readInstances, isSpread } from '../../state/instances.ts';
import { readPorts } from '../../state/ports.ts';
import { findRecord } from '../../state/releases.ts';

export const spreadInstances = (app: App): Instance[] =>
  readInstances(app).filter(({ name }) => isSpread(name));

/** For all that is recorded as being on the cluster. */
export function currentDoors(app: App, listening: Record<string, number[]> = {}): DoorPlan {
  const spread = spreadInstances(app).flatMap((instance) => {
    const release = findRecord(app, instance.release)?.release;
    return release ? { release, instance } : [];
  });
  return planDoors(app, spread, readPorts(app)[PROBE_PORT] ?? 0, listening);
}

/** As NAME:ADDRESS, for a command that runs once among the Compose services that stay. */
export const spreadHosts = (app: App): string[] =>
  currentDoors(app).addresses.flatMap(({ address, aliases }) =>
    aliases.map((alias) => `${alias}:${address}`),
  );

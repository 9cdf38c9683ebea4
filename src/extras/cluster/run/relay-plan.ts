import { randomBytes } from 'node:crypto';
import { portsOfOthers } from '../../../deploy/as-app/ports.ts';
import { PROBE_PORT } from '../../../deploy/plan/formation.ts';
import { readIfPresent, writeAtomic } from '../../../lib/system/files.ts';
import type { App } from '../../../state/app.ts';
import { type Instance, isOnCluster, readInstances } from '../../../state/instances.ts';
import { readPorts } from '../../../state/ports.ts';
import { findRecord } from '../../../state/releases.ts';
import { planRelays, type RelayPlan } from '../plan/relays.ts';

export const clusterInstances = (app: App): Instance[] => readInstances(app).filter(isOnCluster);

/** For all that is recorded as being on the cluster. */
export function currentRelays(app: App, listening: Record<string, number[]> = {}): RelayPlan {
  const placed = clusterInstances(app).map((instance) => ({
    instance,
    release: findRecord(app, instance.release)?.release ?? undefined,
  }));
  const foreign = portsOfOthers(app);
  const ports = Object.entries(readPorts(app)).filter(
    ([use, port]) => use === PROBE_PORT || !foreign.includes(port),
  );
  return planRelays(app, placed, Object.fromEntries(ports), listening);
}

/** As NAME:ADDRESS, for a command that runs once among the Compose services that stay. */
export const clusterHosts = (app: App): string[] =>
  currentRelays(app).addresses.flatMap(({ address, aliases }) =>
    aliases.map((alias) => `${alias}:${address}`),
  );

/** The id of the app's network. Writing it marks the app as one that may have something on the cluster. */
export function claimNetwork({ paths }: App): string {
  const known = readIfPresent(paths.onCluster)?.trim();
  if (known) return known;
  const id = randomBytes(6).toString('hex');
  writeAtomic(paths.onCluster, `${id}\n`);
  return id;
}

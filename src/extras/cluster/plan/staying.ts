import type { Service } from '../../../state/containers.ts';
import { type Release, runningTypes, webType } from '../../../state/releases.ts';
import { isBackend, needs } from '../../containers/plan/calls.ts';

const NEEDS_NO_SERVER = ['text', 'scratch', 'tmpfs'];

/** By process type, why it cannot leave the first server. `withPorts` have a public port. */
export function reasonsToStay(release: Release, withPorts: string[] = []): Map<string, string> {
  const services = (release.services ?? []).filter(({ name }) => runningTypes(release).includes(name));
  const reasons = new Map(
    runningTypes(release).flatMap((type) => (withPorts.includes(type) ? [[type, 'has a public port']] : [])),
  );
  for (const {
    name,
    isExclusive,
    mounts,
    restart,
    isOffline,
    sidecarOf,
    addedCapabilities = [],
  } of services) {
    if (isExclusive || mounts.some(({ kind }) => !NEEDS_NO_SERVER.includes(kind)))
      reasons.set(name, 'has a volume');
    // Under Docker these would be rights on the node itself.
    else if (addedCapabilities.length > 0) reasons.set(name, 'has cap_add');
    else if (restart === 'no') reasons.set(name, 'is a job');
    else if (isOffline) reasons.set(name, 'has no network');
    else if (sidecarOf || services.some((other) => other.sidecarOf === name))
      reasons.set(name, 'shares a network with another service');
  }
  // Names on the cluster cannot be looked up from podman's network. A Map's loop also visits what it adds.
  for (const [name] of reasons) {
    const staying = services.find((service) => service.name === name) as Service;
    const mayCall = (other: Service): boolean =>
      needs(release, staying, other)
        ? other.name === webType(release.build) || isBackend(release, other.name)
        : name === webType(release.build) && isBackend(release, other.name);
    for (const other of services)
      if (!reasons.has(other.name) && mayCall(other)) reasons.set(other.name, `may be called by ${name}`);
  }
  return reasons;
}

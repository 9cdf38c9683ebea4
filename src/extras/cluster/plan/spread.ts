import { escapeRegex } from '../../../nginx/directives.ts';
import type { Service } from '../../../state/containers.ts';
import { type Release, webType } from '../../../state/releases.ts';
import { imageOf } from '../../containers/plan/container.ts';

const NEEDS_NO_SERVER = ['text', 'scratch', 'tmpfs'];

export const spreadsWeb = ({ cluster, build }: Release): boolean =>
  Boolean(cluster?.spread.includes(webType(build) ?? ''));

/** The types that keep running. */
export const runningTypes = ({ build }: Release): string[] =>
  build.processes.flatMap(({ name, kind }) => (kind === 'web' || kind === 'worker' ? name : []));

/** All the text in which a service may have been told where another is. */
export function wordsOf({ environment }: Release, service: Service): string[] {
  return [
    ...Object.values({ ...(service.getsConfig && environment), ...service.environment }),
    ...(service.entrypoint ?? []),
    ...(service.command ?? []),
    ...service.mounts.flatMap(({ kind, source }) => (kind === 'text' ? source : [])),
  ];
}

/** Matches one of its names where a host would stand, and captures a port after it. */
export const mentionOf = ({ aliases }: Service): RegExp => {
  const name = `(?:${aliases.map(escapeRegex).join('|')})`;
  return new RegExp(String.raw`^${name}$|(?://|@)${name}(?![\w.-]|:\d)|(?<![\w.-])${name}:(\d{1,5})\b`, 'g');
};

const needs = (release: Release, one: Service, other: Service): boolean =>
  one !== other &&
  (Object.hasOwn(one.dependsOn, other.name) ||
    wordsOf(release, one).some((text) => mentionOf(other).test(text)));

/** A worker has the port of the web service's image, and never opens it. */
function hasOwnPort(release: Release, service: Service): boolean {
  const web = release.services?.find(({ name }) => name === webType(release.build));
  const isMentioned = (release.services ?? []).some((other) =>
    wordsOf(release, other).some((text) => [...text.matchAll(mentionOf(service))].some(([, port]) => port)),
  );
  const { id, exposed } = imageOf(release, service);
  return (
    service.port !== undefined ||
    isMentioned ||
    (exposed.length > 0 && (!web || id !== imageOf(release, web).id))
  );
}

/** Whether other services send it requests, as they do to an API and not to a worker. */
export function isBackend(release: Release, type: string): boolean {
  const service = release.services?.find(({ name }) => name === type);
  return Boolean(service && type !== webType(release.build) && hasOwnPort(release, service));
}

/** By Compose service, why it cannot leave the first server. */
export function reasonsToStay(release: Release): Map<string, string> {
  const services = (release.services ?? []).filter(({ name }) => runningTypes(release).includes(name));
  const reasons = new Map<string, string>();
  for (const { name, isExclusive, mounts, addedCapabilities = [] } of services) {
    if (isExclusive || mounts.some(({ kind }) => !NEEDS_NO_SERVER.includes(kind)))
      reasons.set(name, 'has a volume');
    // Under Docker these would be rights on the node itself.
    else if (addedCapabilities.length > 0) reasons.set(name, 'has cap_add');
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

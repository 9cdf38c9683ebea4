import { escapeRegex } from '../../../nginx/directives.ts';
import type { Service } from '../../../state/containers.ts';
import { type Release, webType } from '../../../state/releases.ts';
import { imageOf } from './container.ts';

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
export const mentionOf = ({ aliases }: Pick<Service, 'aliases'>): RegExp => {
  const name = `(?:${aliases.map(escapeRegex).join('|')})`;
  return new RegExp(String.raw`^${name}$|(?://|@)${name}(?![\w.-]|:\d)|(?<![\w.-])${name}:(\d{1,5})\b`, 'g');
};

export const mentions = (release: Release, one: Service, other: Service): boolean =>
  one !== other && wordsOf(release, one).some((text) => mentionOf(other).test(text));

export const needs = (release: Release, one: Service, other: Service): boolean =>
  Object.hasOwn(one.dependsOn, other.name) || mentions(release, one, other);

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
  return Boolean(
    service && !service.sidecarOf && type !== webType(release.build) && hasOwnPort(release, service),
  );
}

import type { Dependencies } from '../../../deploy/plan/dependencies.ts';
import { type ParsedRelease, parseRelease } from '../../../deploy/plan/environment.ts';
import { EVERY_TYPE } from '../../../env/values.ts';
import { digest } from '../../../lib/text/digest.ts';
import type { App } from '../../../state/app.ts';
import type { Service } from '../../../state/containers.ts';
import { type Release, webType } from '../../../state/releases.ts';
import { isBackend, needs } from './calls.ts';
import { planContainer } from './container.ts';
import { needsOf, startOrder } from './start-order.ts';

/** They differ in every release, and are no reason to restart a service. */
const PER_RELEASE = ['PAAS_COMMIT', 'SOURCE_VERSION', 'PAAS_RELEASE'];

/** All that a running container of the service was started with. */
function identity(app: App, { release, settings }: ParsedRelease, service: Service): string {
  const { name } = service;
  const { image, environment, ...container } = planContainer(app, release, { type: name, index: 1, port: 0 });
  const variables = Object.entries(environment).filter(([key]) => !PER_RELEASE.includes(key));
  const limits = [settings.PAAS_MEMORY_MAX, settings.PAAS_CPU_MAX].map(
    (limit) => limit?.[name] ?? limit?.[EVERY_TYPE],
  );
  // A database is not restarted for these.
  const ignored = {
    dependsOn: null,
    check: null,
    ports: undefined,
    ...(service.isExclusive && { restart: undefined }),
  };
  const started = { ...container, service: { ...service, ...ignored }, check: null };
  // On the cluster, another count of web processes takes another slot.
  const count = [
    settings.PAAS_SCALE?.[name],
    release.build.processes.find((type) => type.name === name)?.count,
  ];
  const spread = release.cluster?.spread.includes(name) && [
    settings.PAAS_CLUSTER_WITHOUT_FILES,
    name === webType(release.build) && [count, settings.PAAS_HEALTH_PATH],
  ];
  return digest([
    image.id,
    variables.sort(),
    limits,
    spread || null,
    name === webType(release.build),
    sortedKeys(started),
  ]);
}

/** A record that was read from disk has its keys in another order. */
function sortedKeys(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map(sortedKeys);
  const entries = Object.entries(value).filter(([, inner]) => inner !== undefined);
  return entries
    .sort(([one], [other]) => (one < other ? -1 : 1))
    .map(([key, inner]) => [key, sortedKeys(inner)]);
}

/** On the cluster a new process has a new address, and a caller such as nginx looks a name up only when it starts. */
function losesAddress(release: Release, name: string, isReplaced: (name: string) => boolean): boolean {
  const spread = release.cluster?.spread ?? [];
  const needed = [...needsOf(release.services ?? [], name)];
  return (
    spread.includes(name) &&
    needed.some((other) => spread.includes(other) && isBackend(release, other) && isReplaced(other))
  );
}

/** A sidecar goes with its owner. Replaced alone it would leave a gap, so an owner that holds no data goes with it too. */
function isTiedToReplaced(
  { services = [] }: Release,
  name: string,
  isReplaced: (name: string) => boolean,
): boolean {
  const ownerName = services.find((service) => service.name === name)?.sidecarOf ?? name;
  const owner = services.find((service) => service.name === ownerName);
  const follows = Boolean(owner?.getsConfig && !owner.isExclusive);
  return (
    (ownerName !== name && isReplaced(ownerName)) ||
    (follows && services.some((other) => other.sidecarOf === ownerName && isReplaced(other.name)))
  );
}

/** `done` are the jobs that have ended, which each release runs again. */
export function planDependencies(
  app: App,
  parsed: ParsedRelease,
  done: string[] = [],
): Dependencies | undefined {
  const { release } = parsed;
  const { services } = release;
  if (!services) return undefined;
  return {
    startOrder: (running) => startOrder(release, running),
    isBackend: (type) => isBackend(release, type),
    isOwnCode: (type) => services.find(({ name }) => name === type)?.getsConfig ?? true,
    mustFollow: (type, isReplaced) =>
      losesAddress(release, type, isReplaced) || isTiedToReplaced(release, type, isReplaced),
    unchangedSince(before) {
      const earlier = before.services && parseRelease(before);
      const isUnchanged = (service: Service): boolean => {
        const old = before.services?.find(({ name }) => name === service.name);
        return Boolean(earlier && old && identity(app, earlier, old) === identity(app, parsed, service));
      };
      return services.flatMap((service) =>
        isUnchanged(service) && !done.includes(service.name) ? service.name : [],
      );
    },
  };
}

/** The services that run no code of the app's, such as its database or its queue. */
export const backingServices = ({ services = [], build }: Release): string[] =>
  services.flatMap(({ name, getsConfig }) => (getsConfig || name === webType(build) ? [] : name));

/** Those of them that stop after the others at a shutdown: not one that only calls, as a worker from a ready image does. */
export function stoppingLast(release: Release): string[] {
  const { services = [] } = release;
  const onlyCalls = (one: Service): boolean =>
    Object.keys(one.dependsOn).length > 0 && !services.some((other) => needs(release, other, one));
  const backing = backingServices(release);
  return services.flatMap((one) => (backing.includes(one.name) && !onlyCalls(one) ? one.name : []));
}

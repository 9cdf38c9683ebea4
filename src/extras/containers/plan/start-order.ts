import type { StartOrder } from '../../../deploy/plan/dependencies.ts';
import type { Service } from '../../../state/containers.ts';
import { type Release, runningTypes, webType } from '../../../state/releases.ts';

/** The services that this one needs, directly or through others. */
export function needsOf(services: Service[], name: string | undefined): Set<string> {
  const needed = new Set(name === undefined ? [] : [name]);
  for (const one of needed)
    for (const other of Object.keys(services.find((service) => service.name === one)?.dependsOn ?? {}))
      needed.add(other);
  needed.delete(name ?? '');
  return needed;
}

/** An owner may be of no use without its sidecar, which then cannot wait for it. Returns the owner of each that need not. */
function startingTogether(release: Release): Map<string, string> {
  const { services = [] } = release;
  const owners = new Map<string, string>();
  for (const { name, sidecarOf, dependsOn } of services) {
    if (!sidecarOf || !runningTypes(release).includes(name)) continue;
    const waits = Object.entries(dependsOn).some(([other, condition]) =>
      (owners.get(other) ?? other) === sidecarOf
        ? condition !== 'service_started'
        : needsOf(services, other).has(sidecarOf),
    );
    if (!waits) owners.set(name, sidecarOf);
  }
  return owners;
}

/** Each owner stands for those sidecars too. */
function merged(services: Service[], owners: Map<string, string>): Service[] {
  const standIn = (name: string): string => owners.get(name) ?? name;
  return services
    .filter(({ name }) => !owners.has(name))
    .map((service) => {
      const needs = services
        .flatMap(({ name, dependsOn }) => (standIn(name) === service.name ? Object.entries(dependsOn) : []))
        .map(([name, condition]) => [standIn(name), condition] as const);
      return { ...service, dependsOn: Object.fromEntries(needs.filter(([name]) => name !== service.name)) };
    });
}

/**
 * The services that start before the web service, and those that start once it is healthy. The later the better,
 * since until then a failure has touched nothing. But it may need any that does not run yet, and any that is not the app's own code.
 */
export function startOrder(release: Release, running: string[]): StartOrder {
  const owners = startingTogether(release);
  const services = merged(release.services ?? [], owners);
  const web = webType(release.build);
  const others = services.filter(({ name }) => name !== web);
  const first = others.filter(
    ({ name, getsConfig }) =>
      !needsOf(services, name).has(web ?? '') && (!getsConfig || !running.includes(name)),
  );
  const needed = [web, ...first.map(({ name }) => name)].flatMap((name) => [...needsOf(services, name)]);
  const early = others.filter((service) => first.includes(service) || needed.includes(service.name));
  const sidecarsOf = (type: string | undefined): string[] =>
    [...owners].flatMap(([name, owner]) => (owner === type ? name : []));
  const wavesOf = (those: Service[]): string[][] =>
    inWaves(those).map((wave) => wave.flatMap((name) => [name, ...sidecarsOf(name)]));
  const late = others.filter((service) => !early.includes(service));
  const partOfWeb = late.flatMap(({ name, sidecarOf }) =>
    web && sidecarOf === web && runningTypes(release).includes(name)
      ? [name, ...needsOf(services, name)]
      : [],
  );
  return {
    beforeWeb: wavesOf(early),
    withWeb: sidecarsOf(web),
    beforeHealth: wavesOf(late.filter(({ name }) => partOfWeb.includes(name))),
    afterWeb: wavesOf(late.filter(({ name }) => !partOfWeb.includes(name))),
  };
}

/** Groups that can each start at once, when the one before is up. */
function inWaves(services: Service[]): string[][] {
  const waves: string[][] = [];
  for (let left = services; left.length > 0;) {
    const waiting = new Set(left.map(({ name }) => name));
    const free = left.filter(({ dependsOn }) => !Object.keys(dependsOn).some((name) => waiting.has(name)));
    // Two owners wait for each other if the sidecar of each needs the other.
    const wave = free.length > 0 ? free : left;
    waves.push(wave.map(({ name }) => name));
    left = left.filter((service) => !wave.includes(service));
  }
  return waves;
}

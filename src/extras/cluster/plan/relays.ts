import { join } from 'node:path';
import { PROBE_PORT } from '../../../deploy/plan/formation.ts';
import type { Relay } from '../../../host/spool/cluster.ts';
import { digest } from '../../../lib/text/digest.ts';
import { escapeRegex } from '../../../nginx/directives.ts';
import type { App } from '../../../state/app.ts';
import { swarmName } from '../../../state/cluster.ts';
import type { Service } from '../../../state/containers.ts';
import { type Instance, isWeb } from '../../../state/instances.ts';
import type { Ports } from '../../../state/ports.ts';
import { type Release, runningTypes } from '../../../state/releases.ts';
import { mentionOf, wordsOf } from '../../containers/plan/calls.ts';
import { imageOf } from '../../containers/plan/container.ts';
import { HOST_NAMES, RELAY_NAME, serviceAddress } from '../../containers/plan/network.ts';
import { planClusterContainer } from './swarm-service.ts';

/**
 * Docker's overlay networks cannot be reached from the server itself. So each way in or out is a pair of
 * nginx stream servers with a socket file between them: one in the app's overlay, and one outside.
 */
export interface RelayPlan {
  /** Those in the overlay. */
  relays: Relay[];
  /** By name, of those and of OUTER and INNER. */
  passages: Record<string, Passage[]>;
  /** Where one-off commands of a Compose app find its services on the cluster. */
  addresses: { address: string; aliases: string[] }[];
}

export interface Passage {
  from: string;
  to: string;
  /** `byName` looks the name up for each connection, and `asked` goes where the PROXY line says. */
  kind?: 'byName' | 'asked';
}

export const MAIN = 'main';
/** On the server's own loopback. */
export const OUTER = 'outer';
/** In podman's network, among the services that stay. */
export const INNER = 'inner';

export interface Placed {
  /** Missing for one of a release that failed. */
  release?: Release;
  instance: Instance;
}

/** Added to a port, for an address that none of podman's containers has. */
const NO_SERVICE_HAS = 32_768;

/** Also those from when the slot had several processes here: an upload that began then picks one of them at its end. */
function slotPorts({ type, slot, port }: Instance, ports: Ports): number[] {
  const isOfSlot = (use: string): boolean => use.startsWith(`${type}.`) && use.endsWith(`.${slot}`);
  return [port, ...Object.entries(ports).flatMap(([use, other]) => (isOfSlot(use) ? other : []))];
}

const unique = <Item>(items: Item[]): Item[] => [...new Set(items)];

/** Those that anything says the service has. */
function portsOf(release: Release, service: Service): number[] {
  const mentioned = (release.services ?? []).flatMap((other) =>
    wordsOf(release, other).flatMap((text) =>
      Array.from(text.matchAll(mentionOf(service)), ([, port]) => port),
    ),
  );
  const all = [service.port, ...imageOf(release, service).exposed, service.environment.PORT, ...mentioned];
  return all.map(Number).filter((port) => Number.isInteger(port) && port > 0 && port < 65536);
}

/** Those of the server's loopback that the process has been given, such as an add-on's. */
function serverPorts(environment: Record<string, string>): number[] {
  const named = new RegExp(
    String.raw`(?:${[RELAY_NAME, ...HOST_NAMES].map(escapeRegex).join('|')}):(\d+)`,
    'g',
  );
  const ports = Object.entries(environment).flatMap(([name, value]) =>
    [RELAY_NAME, ...HOST_NAMES].includes(value)
      ? [environment[name.replace(/HOST$/, 'PORT')]]
      : Array.from(value.matchAll(named), ([, port]) => port),
  );
  return ports.map(Number).filter((port) => port > 0 && port < 65536);
}

/** `placed` is all that runs on the cluster, of any release. `listening` has the open ports of the services that stay. */
export function planRelays(
  app: App,
  placed: Placed[],
  ports: Ports,
  listening: Record<string, number[]>,
): RelayPlan {
  const passages: RelayPlan['passages'] = {};
  const connect = (start: string, from: string, end: string, to: string, kind?: Passage['kind']): void => {
    // A relay removes the sockets that begin with its name when it starts.
    const socket = `unix:${join(app.paths.relays, `${end}-${digest([start, from])}.sock`)}`;
    if (passages[start]?.some((passage) => passage.from === from)) return;
    (passages[start] ??= []).push({ from, to: socket });
    (passages[end] ??= []).push({ from: socket, to, kind });
  };
  connect(OUTER, `127.0.0.1:${ports[PROBE_PORT]}`, MAIN, '', 'asked');

  const standIns = new Map<string, string[]>();
  const addresses: RelayPlan['addresses'] = [];
  const gatewayNames: string[] = [];
  for (const { release, instance } of placed) {
    for (const own of isWeb(instance) ? slotPorts(instance, ports) : [])
      connect(
        OUTER,
        `127.0.0.1:${own}`,
        MAIN,
        `${swarmName(app, instance.name)}:${instance.listensOn}`,
        'byName',
      );
    if (!release) continue;
    const { port, service, environment } = planClusterContainer(app, release, instance);
    for (const own of serverPorts(environment)) connect(MAIN, String(own), OUTER, `127.0.0.1:${own}`);
    gatewayNames.push(
      ...(service.extraHosts ?? []).flatMap((host) => /^(.*):host-gateway$/.exec(host)?.[1] ?? []),
    );
    if (!release.services) continue;

    const address = serviceAddress(instance.port + NO_SERVICE_HAS);
    const known = unique([...(isWeb(instance) ? [port] : []), ...portsOf(release, service)]);
    for (const own of known)
      connect(INNER, `${address}:${own}`, MAIN, `${service.aliases[0]}:${own}`, 'byName');
    if (known.length > 0) addresses.push({ address, aliases: service.aliases });
    for (const staying of release.services) {
      if (release.cluster?.spread.includes(staying.name) || !runningTypes(release).includes(staying.name))
        continue;
      // One for each, since two may have the same port.
      const name = digest(staying.name);
      for (const own of [...portsOf(release, staying), ...(listening[staying.name] ?? [])]) {
        connect(name, String(own), INNER, `${staying.aliases[0]}:${own}`, 'byName');
        standIns.set(name, staying.aliases);
      }
    }
  }
  const relays = [
    { name: MAIN, aliases: unique([RELAY_NAME, ...HOST_NAMES, ...gatewayNames]) },
    ...Array.from(standIns, ([name, aliases]) => ({ name, aliases })),
  ];
  return { relays, passages, addresses };
}

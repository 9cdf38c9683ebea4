import type { Variables } from '../../../state/names.ts';

/** Between a container and the server. */
export const OUTER_NETWORK = '10.88.254.0/24';
/** Where a container finds what listens on the server's own loopback. */
export const HOST_ADDRESS = '10.88.254.2';
export const HOST_NAMES = ['host.containers.internal', 'host.docker.internal'];

/** Where a container on the cluster finds the same. */
export const RELAY_NAME = 'first-server.paas.internal';

/** Between the services of one Compose file. */
export const SERVICE_NETWORK = '10.89.0.0/16';
/** Where podman's name server for them listens. */
export const SERVICE_DNS = '10.89.0.1';
/** For one-off commands. No port is low enough to give a service one of these. */
export const UNASSIGNED_ADDRESSES = '10.89.0.0/24';

/** A process keeps its port, and so its address: nginx, for one, looks a name up only when it starts. */
export const serviceAddress = (port: number): string => `10.89.${port >> 8}.${port & 255}`;

/** Other containers remember it, and for half a minute would not reach a successor that had another. */
export const hardwareAddress = (address: string): string =>
  ['02', '00', ...address.split('.').map((part) => Number(part).toString(16).padStart(2, '0'))].join(':');

const LOCALHOST = String.raw`(?:127\.0\.0\.1|localhost)`;

/** Sends what names a port of paas on localhost, such as an add-on's URL, to the server instead of the container itself. */
export function seenFromContainer(
  variables: Variables,
  [first, last]: [number, number],
  server: string = HOST_ADDRESS,
): Variables {
  const isOurs = (port: string | undefined): boolean => Number(port) >= first && Number(port) <= last;
  const redirect = ([name, value]: [string, string]): [string, string] => {
    const hasOurPort = /.HOST$/.test(name) && isOurs(variables[name.replace(/HOST$/, 'PORT')]);
    if (hasOurPort && new RegExp(`^${LOCALHOST}$`).test(value)) return [name, server];
    const address = new RegExp(String.raw`(?<![\w.-])${LOCALHOST}:(\d+)`, 'g');
    return [name, value.replace(address, (all, port: string) => (isOurs(port) ? `${server}:${port}` : all))];
  };
  return Object.fromEntries(Object.entries(variables).map(redirect));
}

import { BlockList } from 'node:net';
import { endianness, networkInterfaces } from 'node:os';
import { PaasError } from '../../../lib/errors.ts';
import { readIfPresent } from '../../../lib/system/files.ts';

/** Docker's own, 10.0.0.0/8, starts where most providers' private networks are, which containers then cannot reach. */
const POOLS = ['10.208.0.0/12', '172.24.0.0/13', '10.96.0.0/12'];

/** Room for an app's most processes, twice. */
export const APP_NETWORK_BITS = 22;

/** The name of the interface that has this address. */
export function interfaceOf(address: string): string {
  const own = Object.entries(networkInterfaces()).flatMap(([name, addresses = []]) =>
    addresses.flatMap((one) =>
      one.family === 'IPv4' && !one.internal && !/^(docker|br-)/.test(name)
        ? { name, address: one.address }
        : [],
    ),
  );
  const found = own.find((one) => one.address === address);
  if (found) return found.name.replace(/:.*/, '');
  throw new PaasError(
    `other machines cannot reach this one at ${address}`,
    own.length > 0
      ? `It has ${own.map((one) => one.address).join(', ')}. Prefer one of a private network.`
      : 'It has no IPv4 address but loopback.',
  );
}

export const mtuOf = (name: string): number => Number(readIfPresent(`/sys/class/net/${name}/mtu`)) || 1500;

function overlap(one: string, other: string): boolean {
  const holdsStartOf = (outer: string, inner: string): boolean => {
    const [list, [start = '', bits]] = [new BlockList(), outer.split('/')];
    list.addSubnet(start, Number(bits));
    return list.check(inner.split('/')[0] ?? '');
  };
  return holdsStartOf(one, other) || holdsStartOf(other, one);
}

/** The addresses for the apps' networks. `routes` is as in /proc/net/route. */
export function freePool(routes: string): string {
  const bytesOf = (hex: string): number[] =>
    endianness() === 'LE' ? [...Buffer.from(hex, 'hex')].reverse() : [...Buffer.from(hex, 'hex')];
  const taken = routes
    .split('\n')
    .slice(1)
    .flatMap((line) => {
      const [, start = '', , , , , , mask = ''] = line.split(/\s+/);
      const bits = bytesOf(mask).flatMap((byte) => byte.toString(2).match(/1/g) ?? []).length;
      // A default route, or a VPN's two halves of one.
      return bits < 8 ? [] : `${bytesOf(start).join('.')}/${bits}`;
    });
  const free = POOLS.find((pool) => !taken.some((network) => overlap(pool, network)));
  if (free) return free;
  throw new PaasError(
    `this server has routes into each of ${POOLS.join(', ')}`,
    "The apps' networks need one of them to themselves.",
  );
}

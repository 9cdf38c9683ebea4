import { isIPv6 } from 'node:net';
import type { Formation } from '../../deploy/plan/formation.ts';
import type { PublicPort } from '../../state/app.ts';
import { type Instance, isOnServer } from '../../state/instances.ts';
import type { Release } from '../../state/releases.ts';

/** Where a public port leads. */
export interface Way extends PublicPort {
  /** Each process, with the address on this server at which it has that port. */
  targets: { instance: Instance; address: string; port: number }[];
}

/** As `ports:add` takes it. */
export const portText = ({ port, inside, protocol }: PublicPort): string =>
  `${port}:${inside ?? 'PORT'}${protocol === 'udp' ? '/udp' : ''}`;

export const isSamePort = (
  one: Pick<PublicPort, 'port' | 'protocol'>,
  other: Pick<PublicPort, 'port' | 'protocol'>,
): boolean => one.port === other.port && one.protocol === other.protocol;

/** A process in a folder that listens on the public port itself needs no relay, and would leave it no room. */
export const isDirect = ({ port, inside }: PublicPort, { build }: Release): boolean =>
  !build.containers && port === inside;

export function planWays(ports: PublicPort[], { release, instances, address }: Formation): Way[] {
  const portOf = ({ inside, protocol }: PublicPort, instance: Instance): number | undefined =>
    release.build.containers
      ? instance.forwards?.find((forward) => forward.inside === inside && forward.protocol === protocol)?.port
      : (inside ?? instance.port);
  return ports.map((one) => ({
    ...one,
    targets: instances.flatMap((instance) => {
      const port = instance.type === one.type && isOnServer(instance) && portOf(one, instance);
      return port ? { instance, port, address: `${isIPv6(address) ? `[${address}]` : address}:${port}` } : [];
    }),
  }));
}

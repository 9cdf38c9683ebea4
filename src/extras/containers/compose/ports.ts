import type { Protocol } from '../../../state/names.ts';
import { portRank } from '../plan/ports.ts';
import { isMap, itemsOf, mistake, type Node, textAt, textOf } from './files/node.ts';

export interface PortPair {
  /** Undefined where a variable that is not set leaves it open. */
  target?: number;
  published?: number;
  protocol: Protocol;
  /** Whether it is published only to the machine itself. */
  isLocal: boolean;
}

/** The ports of `ports` or `expose`. Of a range, the first. */
export function portsIn(node: Node | undefined): PortPair[] {
  return itemsOf(node).map((item) => {
    const long = (key: string): string => textAt(item, key) ?? '';
    const text = isMap(item)
      ? `${long('host_ip')}:${long('published')}:${long('target')}/${long('protocol')}`
      : textOf(item);
    const [all, address = '', published, target, protocol] =
      /^(?:(?:(.*):)?(\d*)(?:-\d+)?:)?(\d*)(?:-\d+)?(?:\/(\w*))?$/.exec(text.trim()) ?? [];
    if (all === undefined || Number(target) > 65535)
      throw mistake(item, 'this is not a port', 'Write "8080:80" or "80".');
    return {
      published: Number(published) || undefined,
      target: Number(target) || undefined,
      protocol: /^(tcp)?$/i.test(protocol ?? '') ? 'tcp' : 'udp',
      isLocal: /^(127\.|\[?::1\]?$)/.test(address),
    };
  });
}

export const isTcp = ({ protocol }: PortPair): boolean => protocol === 'tcp';

const rank = ({ published, target }: PortPair): number =>
  published === 80 && portRank(target) < 3 ? 0 : portRank(target);

/** The one that most likely speaks plain HTTP. */
export const likeliestPort = (ports: PortPair[]): PortPair | undefined =>
  ports.filter(isTcp).sort((one, other) => rank(one) - rank(other))[0];

import { isMap, itemsOf, mistake, type Node, textAt, textOf } from './files/node.ts';

/** Of databases, caches, queues and mail servers, which developers publish for their own tools. */
const NOT_HTTP = [
  22, 25, 1025, 1433, 1521, 1883, 2181, 3306, 4222, 5432, 5672, 6379, 6432, 9042, 9092, 11211, 26257, 27017,
  33060,
];
const DEBUGGERS = [5005, 5678, 5858, 9229, 9230];

export interface PortPair {
  /** Undefined where a variable that is not set leaves it open. */
  target?: number;
  published?: number;
}

export const isBackingPort = (port: number | undefined): boolean => NOT_HTTP.includes(port ?? 0);

/** The TCP ports of `ports` or `expose`. Of a range, the first. */
export function portsIn(node: Node | undefined): PortPair[] {
  return itemsOf(node).flatMap((item) => {
    const long = (key: string): string => textAt(item, key) ?? '';
    const text = isMap(item) ? `${long('published')}:${long('target')}/${long('protocol')}` : textOf(item);
    const [all, published, target, protocol] =
      /^(?:(?:.*:)?(\d*)(?:-\d+)?:)?(\d*)(?:-\d+)?(?:\/(\w*))?$/.exec(text.trim()) ?? [];
    if (all === undefined || Number(target) > 65535)
      throw mistake(item, 'this is not a port', 'Write "8080:80" or "80".');
    return /^(tcp)?$/i.test(protocol ?? '')
      ? { published: Number(published) || undefined, target: Number(target) || undefined }
      : [];
  });
}

function rank({ published, target = 0 }: PortPair): number {
  if (isBackingPort(target)) return 4;
  if (target % 1000 === 443 || DEBUGGERS.includes(target)) return 3;
  if (published === 80) return 0;
  return target === 80 ? 1 : 2;
}

/** The one that most likely speaks plain HTTP. */
export const likeliestPort = (ports: PortPair[]): PortPair | undefined =>
  ports.toSorted((one, other) => rank(one) - rank(other))[0];

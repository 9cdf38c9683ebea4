import * as v from 'valibot';
import { PaasError } from '../errors.ts';
import type { Host } from '../state/host.ts';
import { PortHolder, portHolders } from '../system/port-holders.ts';
import { hostConfigOf, inside } from './host-config.ts';

const Listener = v.object({
  address: v.string(),
  port: v.number(),
  proxyProtocol: v.boolean(),
  place: v.string(),
});

/** A server block that is not ours. */
const Site = v.object({
  names: v.array(v.object({ name: v.string(), place: v.string() })),
  listeners: v.array(Listener),
});

export const Sites = v.array(Site);
export const Intruders = v.array(PortHolder);
export type Site = v.InferOutput<typeof Site>;

/** Those on our ports. Only root is sure to be able to read them all. */
export function foreignSites(host: Host): Site[] {
  const { httpPort, httpsPort } = host.nginx;
  const servers = inside(hostConfigOf(host), 'http').filter(({ name }) => name === 'server');
  return servers.flatMap(({ block = [], source: head }) => {
    const all = (wanted: string): { args: string[]; place: string }[] =>
      block
        .filter(({ name }) => name === wanted)
        .map(({ args, source }) => ({ args, place: `${source?.file}, line ${source?.line}` }));
    const written = all('listen');
    const listeners = (
      written.length > 0 ? written : [{ args: ['80'], place: `${head?.file}, line ${head?.line}` }]
    )
      .map(({ args: [where = '', ...flags], place }) => {
        const [, address = '', port = '80'] = /^(?:(\[.*\]|.*?\D.*?)(?::|$))?(\d+)?$/.exec(where) ?? [];
        return { address, port: Number(port), proxyProtocol: flags.includes('proxy_protocol'), place };
      })
      .filter(({ address, port }) => !address.startsWith('unix') && [httpPort, httpsPort].includes(port));
    const names = all('server_name').flatMap(({ args, place }) =>
      args
        .flatMap((name) => (name.startsWith('.') ? [name.slice(1), `*${name}`] : name))
        .map((name) => ({ name, place })),
    );
    return listeners.length > 0 ? { names, listeners } : [];
  });
}

/** Where a site on that port has exactly this name. nginx then gives it to the site that it read first. */
export function placeOfTwin(sites: Site[], name: string, port: number): string | undefined {
  const open = sites.filter(({ listeners }) =>
    listeners.some((one) => one.port === port && !isLoopback(one.address)),
  );
  return open.flatMap(({ names }) => names).find((theirs) => theirs.name.toLowerCase() === name)?.place;
}

const isLoopback = (address: string): boolean => /^(127\.|\[::1\]|localhost$)/.test(address);

/** Whether some request would match both our name and theirs, which may be a wildcard or a regular expression. */
export function overlaps(ours: string, theirs: string): boolean {
  const isWildcard = ours.startsWith('*');
  if (theirs.startsWith('~')) return matchesPattern(ours, theirs.slice(1));
  const other = theirs.toLowerCase();
  if (other.startsWith('*.'))
    return ours.endsWith(other.slice(1)) || (isWildcard && other.endsWith(ours.slice(1)));
  if (other.endsWith('.*')) return isWildcard || ours.startsWith(other.slice(0, -1));
  return other === ours || (isWildcard && other.endsWith(ours.slice(1)));
}

/** Where that cannot be told, it counts as a match. */
function matchesPattern(ours: string, pattern: string): boolean {
  if (ours.startsWith('*')) return true;
  try {
    return new RegExp(
      pattern
        .replaceAll('(?P<', '(?<')
        .replace(/\\([-_])/g, (_, sign: string) => `\\x${sign.charCodeAt(0).toString(16)}`),
      'iu',
    ).test(ours);
  } catch {
    return true;
  }
}

/** The programs that hold nginx's ports in its place. */
export const findIntruders = (ports: number[]): PortHolder[] =>
  portHolders(ports).filter(({ unit }) => unit !== 'nginx.service');

export function assertNoIntruder([intruder]: PortHolder[]): void {
  if (!intruder) return;
  const { port, program, pid, unit } = intruder;
  const stop = unit ? `run: systemctl disable --now ${unit}` : 'end that process';
  throw new PaasError(
    `${program} (${unit ?? `pid ${pid}`}) listens on port ${port}, which nginx needs`,
    `Move it to another port, or as root ${stop}\nThen, as root, run: paas setup`,
  );
}

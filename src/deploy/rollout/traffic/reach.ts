import { inquire } from '../../../host/spool/ask.ts';
import { overlaps, placeOfTwin, type Site, Sites } from '../../../nginx/host/sites.ts';
import { hostNames } from '../../../nginx/installed.ts';
import { missToken, ownAddresses, portFor, type Scheme } from '../../../nginx/probe.ts';
import type { RoutedApp } from '../../../nginx/routing.ts';
import type { Host } from '../../../state/host.ts';

/** A name at which nginx does not hand visitors to us. */
export interface Miss {
  name: string;
  scheme: Scheme;
  problem: string;
  fix: string;
  /** Set if it may work for visitors, and only cannot be tried from here. */
  isUnsure?: boolean;
}

const SCHEMES: Scheme[] = ['http', 'https'];
const RELOAD = 'then as root run: systemctl reload nginx';

export async function tryNames(
  host: Host,
  names: string[],
  address: string = ownAddresses(host)[0] ?? '',
  schemes: Scheme[] = SCHEMES,
): Promise<Miss[]> {
  const tries = names.flatMap((name) =>
    schemes.map(async (scheme) => ({ name, scheme, outcome: await missToken(host, name, scheme, address) })),
  );
  const missed = (await Promise.all(tries)).filter(({ outcome }) => outcome);
  const sites = missed.length > 0 ? await inquire(host, 'describe-sites', Sites) : [];
  return missed.map(({ name, scheme, outcome }) => ({
    name,
    scheme,
    ...(blameSite(sites, name, portFor(host, scheme), address) ?? {
      problem: `at ${address}:${portFor(host, scheme)} ${outcome}`,
      fix: 'See whether nginx runs and has this port, and what its error log says. If its config has lost paas, as root run: paas setup',
    }),
  }));
}

export function tryApp(routed: RoutedApp, schemes?: Scheme[]): Promise<Miss[]> {
  return tryNames(routed.app.host, hostNames([routed]), routed.routing.addresses.ipv4 ?? undefined, schemes);
}

function blameSite(
  sites: Site[],
  name: string,
  port: number,
  address: string,
): Omit<Miss, 'name' | 'scheme'> | undefined {
  const listeners = sites.flatMap((site) => site.listeners).filter((one) => one.port === port);
  const alone = listeners.find((one) => one.address === address);
  const proxied = listeners.find(({ proxyProtocol }) => proxyProtocol);
  const twin = placeOfTwin(sites, name, port);
  // A name too long for the server's hash buckets is a pattern of ours, and so comes last.
  const wider = sites.flatMap(({ names }) => names).find((theirs) => overlaps(name, theirs.name));
  if (proxied)
    return {
      problem: `port ${port} expects the PROXY protocol (${proxied.place}), so it cannot be tried from here`,
      fix: 'Try it through the load balancer.',
      isUnsure: true,
    };
  if (twin)
    return {
      problem: `another nginx site has that name (${twin})`,
      fix: `Take the name out of that site, ${RELOAD}`,
    };
  if (alone) {
    return {
      problem: `another nginx site listens on ${address}:${port} alone (${alone.place}), and so gets all that arrives there`,
      fix: `Make that "listen ${port}", ${RELOAD}`,
      // Nobody visits through loopback.
      isUnsure: address === '127.0.0.1',
    };
  }
  return (
    wider && {
      problem: `another nginx site's ${wider.name} comes first (${wider.place})`,
      fix: `Narrow that name, ${RELOAD}`,
    }
  );
}

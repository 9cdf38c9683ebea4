import { lookup } from 'node:dns/promises';
import { listed } from '../../lib/text/format.ts';
import type { Server } from './look.ts';

const ANY_APP = 'paas-probe';

export const addressesOf = (name: string): Promise<string[]> =>
  lookup(name, { all: true }).then(
    (found) => found.map(({ address }) => address),
    () => [],
  );

/** Behind a provider's NAT, only the name that ssh has used tells the public one. */
export async function serverAddresses({ login, addresses }: Server): Promise<string[]> {
  const [name = login.destination.host] = await login.settings('hostname');
  return [...new Set([...(await addressesOf(name)), ...addresses])];
}

/** What is wrong with the records for the domain and the apps under it, as this machine sees them. */
export async function dnsWarnings(domain: string, own: string[], resolve = addressesOf): Promise<string[]> {
  const warnings: string[] = [];
  for (const [name, asked] of [
    [domain, domain],
    [`*.${domain}`, `${ANY_APP}.${domain}`],
  ] as const) {
    const found = await resolve(asked);
    const foreign = found.filter((address) => !own.includes(address));
    if (found.length === 0) warnings.push(`DNS has no address for ${name}. Point it at ${own[0]}.`);
    else if (foreign.length > 0)
      warnings.push(
        `DNS points ${name} at ${listed(foreign)}, and the server is at ${own[0]}. Unless that is a proxy in front of it, correct the record.`,
      );
  }
  return warnings;
}

import { isIP } from 'node:net';
import { join } from 'node:path';
import * as v from 'valibot';
import { acmeDirectory } from '../../env/values.ts';
import { remove } from '../../lib/system/files.ts';
import type { Host } from '../../state/host.ts';
import { readState, writeState } from '../../state/store.ts';
import { isUnderWildcard, serverWildcard } from './store.ts';

const NEVER_ISSUED = /^[^.]+$|\.(localhost|local|invalid)$|_/;
/** A CA of one's own may issue for these; a public one cannot. */
const NOT_PUBLIC = /(^|\.)(test|example|internal|lan|home|corp|home\.arpa|example\.(com|org|net))$/;

/** How the last order for a name went. */
const Order = v.object({
  /** The CA that was asked. */
  directory: v.string(),
  failure: v.nullable(v.object({ message: v.string(), count: v.number(), retryAt: v.number() })),
});

export type Order = v.InferOutput<typeof Order>;

const orderFile = (host: Host, name: string): string => join(host.paths.acme, `${name}.json`);

export function lastOrder(host: Host, name: string): Order | undefined {
  try {
    return readState(orderFile(host, name), Order);
  } catch {
    return undefined;
  }
}

export function recordOrder(host: Host, name: string, order: Order): void {
  writeState(orderFile(host, name), order);
}

export function forgetOrder(host: Host, name: string): void {
  remove(orderFile(host, name));
}

/** The CA to ask for a name, or undefined if it keeps a local certificate. `chosen` is an app's own CA. */
export function directoryFor(host: Host, name: string, chosen?: string | null): string | undefined {
  const { acme } = host;
  if (!acme || isIP(name) || NEVER_ISSUED.test(name) || (name.startsWith('*') && !acme.dnsHook))
    return undefined;
  const servers = acme.directory ?? acmeDirectory('letsencrypt');
  const directory = name === serverWildcard(host) ? servers : (chosen ?? servers);
  return directory.includes('.letsencrypt.org/') && NOT_PUBLIC.test(name) ? undefined : directory;
}

/** Why the server's wildcard, which would serve this name, could not be had. */
export function wildcardFailure(host: Host, name: string): Order['failure'] | undefined {
  const wildcard = serverWildcard(host);
  const failure =
    isUnderWildcard(host, name) && directoryFor(host, wildcard) && lastOrder(host, wildcard)?.failure;
  return failure ? { ...failure, message: `${wildcard}: ${failure.message}` } : undefined;
}

import { isIP } from 'node:net';
import { join } from 'node:path';
import * as v from 'valibot';
import { acmeDirectory } from '../env/values.ts';
import type { RoutedApp } from '../nginx/routing.ts';
import type { Host } from '../state/host.ts';
import { readState, writeState } from '../state/store.ts';
import { remove } from '../system/files.ts';

const NEVER_ISSUED = /^[^.]+$|\.(localhost|local|invalid)$|^\*|_/;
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

/** The CA to ask for this name of the app, or undefined if it keeps a local certificate. */
export function directoryFor({ app, routing }: RoutedApp, name: string): string | undefined {
  if (!app.host.acme || isIP(name) || NEVER_ISSUED.test(name)) return undefined;
  const directory = routing.acmeDirectory ?? app.host.acme.directory ?? acmeDirectory('letsencrypt');
  return directory.includes('.letsencrypt.org/') && NOT_PUBLIC.test(name) ? undefined : directory;
}

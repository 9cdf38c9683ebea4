import { join } from 'node:path';
import * as v from 'valibot';
import { PaasError } from '../lib/errors.ts';
import type { Warn } from '../lib/text/user-file.ts';
import type { Host } from '../state/host.ts';
import { readState, writeState } from '../state/store.ts';
import { Network } from './routing.ts';

const LIST_URL = 'https://api.cloudflare.com/client/v4/ips';
const FRESH_FOR_MS = 24 * 3600 * 1000;

const Networks = v.array(Network);
const Answer = v.object({
  result: v.object({ ipv4_cidrs: v.pipe(Networks, v.minLength(1)), ipv6_cidrs: Networks }),
});
const Saved = v.object({ fetchedAt: v.number(), networks: Networks });

const savedFile = (host: Host): string => join(host.paths.account, 'cloudflare.json');

export function cloudflareNetworks(host: Host): string[] {
  return readState(savedFile(host), Saved)?.networks ?? [];
}

/** An old list is better than none; with none, the app must not go live unprotected. */
export async function refreshCloudflareNetworks(host: Host, warn: Warn): Promise<void> {
  const saved = readState(savedFile(host), Saved);
  if (saved && Date.now() - saved.fetchedAt < FRESH_FOR_MS) return;
  const url = host.cloudflareIps ?? LIST_URL;
  try {
    const { result } = v.parse(
      Answer,
      await (await fetch(url, { signal: AbortSignal.timeout(10_000) })).json(),
    );
    writeState(savedFile(host), {
      fetchedAt: Date.now(),
      networks: [...result.ipv4_cidrs, ...result.ipv6_cidrs].sort(),
    });
  } catch {
    if (!saved)
      throw new PaasError(
        `cannot get Cloudflare's addresses from ${url}`,
        'Try again, or unset NGINX_CLOUDFLARE_ACL.',
      );
    warn(`cannot get Cloudflare's addresses from ${url}, so the last list is used.`);
  }
}

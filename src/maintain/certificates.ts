import { join } from 'node:path';
import { explain } from '../errors.ts';
import { hostNames } from '../nginx/installed.ts';
import type { RoutedApp } from '../nginx/routing.ts';
import { ask } from '../spool/ask.ts';
import { withLock } from '../system/lock.ts';
import { orderCertificate, RateLimited } from '../tls/acme.ts';
import { directoryFor, lastOrder, recordOrder } from '../tls/orders.ts';
import { isDueForRenewal, sourceInUse } from '../tls/store.ts';

// Let's Encrypt allows five failures an hour for a name.
const FIRST_RETRY_MS = 15 * 60_000;
const LONGEST_RETRY_MS = 24 * 3600_000;

/**
 * Gets what the app's names lack or will soon lack, and returns the failures by name. `now` ignores the
 * pause after a failure. Each name has its own certificate, so one whose DNS is wrong holds up no other.
 */
export async function renewCertificates(routed: RoutedApp, now = false): Promise<Map<string, string>> {
  const { app } = routed;
  const failures = new Map<string, string>();
  for (const name of hostNames([routed])) {
    if (sourceInUse(app.host, name) === 'local' && isDueForRenewal(app.host, name, 'local')) {
      await ask(app, { do: 'renew-local', name });
    }
    const directory = directoryFor(routed, name);
    if (!directory || !needsOrder(routed, name, directory, now)) continue;
    await withLock(join(app.host.paths.activity, '.acme.lock'), async () => {
      const failure = needsOrder(routed, name, directory, now) && (await order(routed, name, directory));
      if (failure) failures.set(name, failure);
    });
  }
  return failures;
}

function needsOrder({ app: { host } }: RoutedApp, name: string, directory: string, now: boolean): boolean {
  if (sourceInUse(host, name) === 'custom') return false;
  const last = lastOrder(host, name);
  if (last && last.directory !== directory) return true;
  if (last?.failure) return now || Date.now() >= last.failure.retryAt;
  return isDueForRenewal(host, name, 'acme');
}

async function order({ app }: RoutedApp, name: string, directory: string): Promise<string | undefined> {
  const count = (lastOrder(app.host, name)?.failure?.count ?? 0) + 1;
  const retryAt = Date.now() + Math.min(FIRST_RETRY_MS * 2 ** (count - 1), LONGEST_RETRY_MS);
  try {
    const pem = await orderCertificate(app.host, directory, name);
    await ask(app, { do: 'certificate', source: 'acme', names: [name], pem });
    recordOrder(app.host, name, { directory, failure: null });
    return undefined;
  } catch (error) {
    const { message } = explain(error);
    const failure = {
      message,
      count,
      retryAt: Math.max(retryAt, error instanceof RateLimited ? error.until : 0),
    };
    recordOrder(app.host, name, { directory, failure });
    return message;
  }
}

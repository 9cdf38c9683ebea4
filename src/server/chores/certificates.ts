import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { reportState } from '../../deploy/alerts/firing.ts';
import { askForHost } from '../../host/spool/ask.ts';
import { orderCertificate, RateLimited } from '../../host/tls/acme.ts';
import { directoryFor, forgetOrder, lastOrder, recordOrder } from '../../host/tls/orders.ts';
import {
  certificateFile,
  isDueForRenewal,
  isUnderWildcard,
  serverWildcard,
  sourceInUse,
} from '../../host/tls/store.ts';
import { explain } from '../../lib/errors.ts';
import { withLock } from '../../lib/system/lock.ts';
import { hostNames, readRouted } from '../../nginx/installed.ts';
import type { RoutedApp } from '../../nginx/routing.ts';
import type { App } from '../../state/app.ts';
import { type Host, typed } from '../../state/host.ts';
import { webhookNames } from '../../state/webhooks.ts';

// Let's Encrypt allows five failures an hour for a name.
const FIRST_RETRY_MS = 15 * 60_000;
const LONGEST_RETRY_MS = 24 * 3600_000;

/** Why an order failed, by name. */
type Failures = Map<string, string>;

/** One name's certificate, and the app that it is for, unless it is the server's own. */
interface Wanted {
  host: Host;
  name: string;
  app?: App;
  chosenCa?: string | null;
}

/**
 * Gets what the app's names lack or will soon lack. `now` ignores the pause after a failure.
 * Each name has its own certificate, so one whose DNS is wrong holds up no other.
 */
export async function renewCertificates(routed: RoutedApp, now = false): Promise<Failures> {
  const { app, routing } = routed;
  const { host } = app;
  const names = hostNames([routed]);
  const isShared = names.some((name) => isUnderWildcard(host, name));
  const failures = await renewAll(isShared ? [{ host, name: serverWildcard(host) }] : [], now);
  const wanted = names.map((name) => ({ host, name, app, chosenCa: routing.acmeDirectory }));
  return new Map([...failures, ...(await renewAll(wanted, now))]);
}

/** The wildcard comes ahead of any app, so that the first one has it from the start. */
export const renewServerCertificates = (host: Host, now = false): Promise<Failures> =>
  renewAll(
    [serverWildcard(host), ...webhookNames(host)].map((name) => ({ host, name })),
    now,
  );

async function renewAll(all: Wanted[], now: boolean): Promise<Failures> {
  const failures: Failures = new Map();
  for (const wanted of all) {
    const { host, name, chosenCa } = wanted;
    const isWildcard = name === serverWildcard(host) && !wanted.app;
    const source = isWildcard ? undefined : sourceInUse(host, name);
    if (source === 'local' && isDueForRenewal(host, name, 'local'))
      await askForHost(host, { do: 'renew-local', name });
    const directory = directoryFor(host, name, chosenCa);
    if (!directory || source === 'custom') continue;
    if (!chosenCa && isUnderWildcard(host, name) && !isDueForRenewal(host, serverWildcard(host), 'acme')) {
      await yieldToWildcard(host, name);
      continue;
    }
    if (!needsOrder(wanted, directory, now)) continue;
    await withLock(join(host.paths.activity, '.acme.lock'), async () => {
      const failure = needsOrder(wanted, directory, now) && (await order(wanted, directory));
      if (failure) failures.set(name, failure);
    });
  }
  return failures;
}

/** A name keeps a certificate of its own until that is due. */
async function yieldToWildcard(host: Host, name: string): Promise<void> {
  const hasOwn = existsSync(certificateFile(host, name, 'acme'));
  if (hasOwn && !isDueForRenewal(host, name, 'acme')) return;
  if (hasOwn) await askForHost(host, { do: 'certificate', source: 'acme', names: [name], pem: null });
  forgetOrder(host, name);
}

function needsOrder({ host, name }: Wanted, directory: string, now: boolean): boolean {
  const last = lastOrder(host, name);
  if (last && last.directory !== directory) return true;
  if (last?.failure) return now || Date.now() >= last.failure.retryAt;
  return isDueForRenewal(host, name, 'acme');
}

async function order({ host, name, app }: Wanted, directory: string): Promise<string | undefined> {
  const about = { event: 'certificate', part: name } as const;
  const count = (lastOrder(host, name)?.failure?.count ?? 0) + 1;
  const retryAt = Date.now() + Math.min(FIRST_RETRY_MS * 2 ** (count - 1), LONGEST_RETRY_MS);
  try {
    const pem = await orderCertificate(host, directory, name);
    await askForHost(host, { do: 'certificate', source: 'acme', names: [name], pem });
    recordOrder(host, name, { directory, failure: null });
    reportState(app ?? host, { ...about, ok: true, text: `${name} has its certificate now.` });
    return undefined;
  } catch (error) {
    const { message } = explain(error);
    const failure = {
      message,
      count,
      retryAt: Math.max(retryAt, error instanceof RateLimited ? error.until : 0),
    };
    recordOrder(host, name, { directory, failure });
    const text = `no new certificate could be had for ${name}. See: ${typed(host, app ? `certs ${app.name}` : 'doctor')}`;
    reportState(app ?? host, { ...about, ok: false, text });
    return message;
  }
}

export async function keepCertificates(app: App): Promise<void> {
  const routed = readRouted(app);
  for (const [name, failure] of routed ? await renewCertificates(routed) : [])
    console.error(`${name}: ${failure}`);
}

export async function keepServerCertificates(host: Host): Promise<void> {
  for (const [name, failure] of await renewServerCertificates(host)) console.error(`${name}: ${failure}`);
}

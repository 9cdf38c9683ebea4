import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import type { Change } from '../../deploy/change/change.ts';
import { createIfMissing } from '../../deploy/flows/create-destroy.ts';
import { urlOf } from '../../deploy/plan/address.ts';
import { ask } from '../../host/spool/ask.ts';
import { directoryFor } from '../../host/tls/orders.ts';
import { PaasError } from '../../lib/errors.ts';
import { patience } from '../../lib/system/wait.ts';
import { httpStatus } from '../../lib/system/sockets.ts';
import { hostNames, routedApps } from '../../nginx/installed.ts';
import { ownAddresses } from '../../nginx/probe.ts';
import { type App, appExists, readAppState } from '../../state/app.ts';
import { type Host, typed } from '../../state/host.ts';
import { parentOf } from '../../state/names.ts';
import { deleteWebhook, readWebhook, type Webhook, webhookName, writeWebhook } from '../../state/webhooks.ts';
import { parseAddress } from './address.ts';
import { forgetHostKeys } from './fetch.ts';

const PROBE_TIMEOUT_MS = 20_000;

/** A forge would refuse a certificate of the server's own CA. */
export function webhookUrl(host: Host, { id }: Webhook): string {
  const name = webhookName(host);
  return urlOf(host, { host: name, path: `/${id}` }, Boolean(directoryFor(host, name)));
}

/** An app that has one keeps its URL and secret, so that nothing has to be pasted again. */
export async function createWebhook(
  change: Change,
  repo: string | undefined,
  previews: boolean,
): Promise<Webhook> {
  const { app, access } = change;
  const { host } = app;
  if (parentOf(app.name))
    throw new PaasError('a preview cannot have a webhook', `Give ${parentOf(app.name)} one with --previews.`);
  if (!host.domain)
    throw new PaasError('webhooks need a domain for the server', 'As root, run: paas setup --domain NAME');
  if (hostNames(routedApps(host)).includes(webhookName(host)))
    throw new PaasError(
      `an app is served at ${webhookName(host)}, which webhooks need`,
      'Give it another name.',
    );
  const isImage = appExists(app) && readAppState(app).containers?.kind === 'image';
  if (!repo && !isImage) throw new PaasError('a webhook needs the repo to fetch from', 'Add --repo URL.');
  if (!repo && previews) throw new PaasError('previews are built from a repo', 'Add --repo URL.');
  const address = repo === undefined ? undefined : parseAddress(repo);
  await createIfMissing(app);
  const before = readWebhook(app);
  const { id = randomBytes(16).toString('hex'), secret = randomBytes(32).toString('hex') } = before ?? {};
  const webhook = { id, secret, previews };
  if (address) await forgetHostKeys(change, address);
  writeWebhook(app, webhook, { repo: repo ?? null, key: access.key });
  try {
    await ask(app, { do: 'publish-nginx' });
    await assertAnswers(host, webhook);
  } catch (error) {
    if (!before) await removeWebhook(app).catch(() => {});
    throw error;
  }
  return webhook;
}

async function assertAnswers(host: Host, { id }: Webhook): Promise<void> {
  const status = await httpStatus({
    ...{ host: ownAddresses(host)[0] ?? '127.0.0.1', port: host.nginx.httpPort, path: `/${id}` },
    ...{ headers: { Host: webhookName(host) }, timeoutMs: patience(PROBE_TIMEOUT_MS) },
  });
  if (status === 401) return;
  throw new PaasError(
    `a test call to ${webhookName(host)} got ${status ?? 'no answer'}`,
    `See: ${typed(host, 'doctor')}`,
  );
}

export async function removeWebhook(app: App): Promise<void> {
  if (!existsSync(app.paths.webhook)) return;
  deleteWebhook(app);
  await ask(app, { do: 'publish-nginx' });
}

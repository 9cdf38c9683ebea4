import { join } from 'node:path';
import * as v from 'valibot';
import { listFolder, removeForGood } from '../lib/system/files.ts';
import type { App } from './app.ts';
import type { Host } from './host.ts';
import { appPaths, type HostPaths } from './paths.ts';
import { readState, writeState } from './store.ts';

export const MAX_CALL_BYTES = 5 * 1024 * 1024;

/** All that the receiver can read. The repo's address may hold a password, and is kept with the app. */
const Webhook = v.object({
  /** The path of its URL, which outlasts a rename. */
  id: v.pipe(v.string(), v.regex(/^[0-9a-f]{32}$/)),
  secret: v.pipe(v.string(), v.minLength(32)),
  previews: v.boolean(),
});
export type Webhook = v.InferOutput<typeof Webhook>;

const Source = v.object({
  /** Null for an image app. */
  repo: v.nullable(v.string()),
  /** The key that made the webhook, for as long as whose access it works. */
  key: v.string(),
});
export type WebhookSource = v.InferOutput<typeof Source>;

/** Like a preview's name, which no app can have. */
export const webhookName = ({ domain }: Host): string => `paas--webhooks.${domain ?? 'invalid'}`;

export const webhookApps = ({ webhooks }: HostPaths): string[] =>
  listFolder(webhooks).flatMap((file) => /^(.+)\.json$/.exec(file)?.[1] ?? []);

/** The server has that name only while some app has a webhook. */
export const webhookNames = (host: Host): string[] =>
  webhookApps(host.paths).length > 0 ? [webhookName(host)] : [];

export const readWebhook = ({ paths }: Pick<App, 'paths'>): Webhook | undefined =>
  readState(paths.webhook, Webhook);

export function findWebhook(paths: HostPaths, id: string): (Webhook & { app: string }) | undefined {
  for (const app of webhookApps(paths)) {
    try {
      const webhook = readWebhook({ paths: appPaths(paths, app) });
      if (webhook?.id === id) return { ...webhook, app };
    } catch {
      // A corrupt one must not end the others.
    }
  }
  return undefined;
}

/** Tells the receiver that too many of a webhook's calls wait. */
export const fullMark = ({ webhooks }: HostPaths, id: string): string => join(webhooks, `${id}.full`);

const sourceFile = (app: App): string => join(app.paths.folder, 'webhook.json');

export const readWebhookSource = (app: App): WebhookSource | undefined => readState(sourceFile(app), Source);

export function writeWebhook(app: App, webhook: Webhook, source: WebhookSource): void {
  writeState(sourceFile(app), source);
  // Its folder is what keeps others out.
  writeState(app.paths.webhook, webhook, { mode: 0o644 });
}

export function deleteWebhook(app: App): void {
  const { webhook, calls, lastCall } = app.paths;
  for (const path of [webhook, sourceFile(app), calls, lastCall]) removeForGood(path);
}

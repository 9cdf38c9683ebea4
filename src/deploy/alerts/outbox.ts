import { mkdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import * as v from 'valibot';
import { listFolder, remove } from '../../lib/system/files.ts';
import type { App } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';
import { AppName, Count } from '../../state/names.ts';
import { readState, writeState } from '../../state/store.ts';
import { appUrl, serverUrl } from './targets.ts';

const Alert = v.object({
  event: v.picklist([
    'deploy',
    'crash-loop',
    'memory',
    'watchdog',
    'recovery',
    'nginx',
    'unit',
    'cron',
    'backup',
    'certificate',
    'disk',
    'test',
  ]),
  /** Null for the server itself. */
  app: v.nullable(v.string()),
  ok: v.boolean(),
  /** Our own words, with names and numbers. An error's text may quote a secret. */
  text: v.string(),
});
export type Alert = v.InferOutput<typeof Alert>;

const QueuedAlert = v.object({
  alert: Alert,
  time: v.string(),
  /** The app whose URL it is for. Null for the server's. */
  to: v.nullable(AppName),
  ofFirstRelease: v.optional(v.string()),
  failure: v.optional(v.object({ message: v.string(), count: Count, at: v.number() })),
});
export type QueuedAlert = v.InferOutput<typeof QueuedAlert>;

/** The second is on /run, for when the disk is full. */
const outboxes = ({ paths }: Host): string[] =>
  [paths.account, paths.activity].map((folder) => join(folder, 'outbox'));

/** Writes into the first of the folders that has room. */
export function writeWhereThereIsRoom(folders: string[], name: string, data: object): boolean {
  return folders.some((folder) => {
    try {
      mkdirSync(folder, { recursive: true, mode: 0o700 });
      writeState(join(folder, name), data);
      return true;
    } catch {
      return false;
    }
  });
}

/**
 * Leaves an alert for the server's URL and for those of the apps, once for each URL. It never throws, and sends
 * nothing itself. Returns whether anybody is to get it.
 */
export function enqueue(host: Host, alert: Alert, apps: App[], ofFirstRelease?: string): boolean {
  const byUrl = new Map(
    apps.map((app): [string | undefined, string | null] => [appUrl(app, ofFirstRelease), app.name]),
  );
  byUrl.set(serverUrl(host), null).delete(undefined);
  const time = new Date().toISOString();
  const written = [...byUrl.values()].map((to) => {
    const name = `${Date.now()}-${process.hrtime.bigint()}-${process.pid}.json`;
    return writeWhereThereIsRoom(outboxes(host), name, {
      alert,
      time,
      to,
      ofFirstRelease: (to && ofFirstRelease) || undefined,
    });
  });
  return written.includes(true);
}

/** Oldest first. */
export function queuedAlerts(host: Host): (QueuedAlert & { file: string })[] {
  const files = outboxes(host).flatMap((folder) => listFolder(folder).map((name) => join(folder, name)));
  return files
    .sort((one, other) => (basename(one) < basename(other) ? -1 : 1))
    .flatMap((file) => {
      try {
        const queued = readState(file, QueuedAlert);
        return queued ? { ...queued, file } : [];
      } catch {
        remove(file);
        return [];
      }
    });
}

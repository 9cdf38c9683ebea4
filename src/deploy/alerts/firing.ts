import { existsSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { listFolder, remove } from '../../lib/system/files.ts';
import type { App } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';
import { type Alert, enqueue, writeWhereThereIsRoom } from './outbox.ts';

/** An app, or the server itself. */
type Subject = App | Host;

const isApp = (subject: Subject): subject is App => 'host' in subject;

/** A file for each alert that has been sent, and whose cause has not ended. The second is on /run, for when the disk is full. */
const foldersOfFiring = (subject: Subject): string[] =>
  isApp(subject)
    ? [join(subject.paths.folder, 'troubles'), subject.paths.firing]
    : [join(subject.paths.account, 'troubles'), join(subject.paths.activity, '.troubles')];

export const firingAlerts = (subject: Subject): string[] =>
  foldersOfFiring(subject).flatMap((folder) => (existsSync(folder) ? listFolder(folder) : []));

export function forgetFiring(subject: Subject, key: string): void {
  for (const folder of foldersOfFiring(subject)) remove(join(folder, key));
}

export const alertKey = (event: Alert['event'], part = ''): string => `${event}@${part}`;

/**
 * Alerts only if this differs from what was last told. `part` tells apart alerts of one kind, such as two jobs.
 * `audience` are the apps that hear of it beside the server.
 */
export function reportState(
  subject: Subject,
  { event, part, ok, text }: Omit<Alert, 'app'> & { part?: string },
  audience: App[] = isApp(subject) ? [subject] : [],
): void {
  const key = alertKey(event, part);
  if (ok !== firingAlerts(subject).includes(key)) return;
  const [host, app] = isApp(subject) ? [subject.host, subject.name] : [subject, null];
  const isTold = enqueue(host, { event, app, ok, text: `${app ?? serverName(host)}: ${text}` }, audience);
  if (ok) forgetFiring(subject, key);
  else if (isTold) writeWhereThereIsRoom(foldersOfFiring(subject), key, {});
}

export const serverName = (host: Host): string => host.domain ?? hostname();

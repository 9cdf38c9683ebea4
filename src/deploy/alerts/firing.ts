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

/** A file for each trouble that has been told, and has not ended. The second is on /run, for when the disk is full. */
const foldersOfTroubles = (subject: Subject): string[] =>
  isApp(subject)
    ? [join(subject.paths.folder, 'troubles'), subject.paths.troubles]
    : [join(subject.paths.account, 'troubles'), join(subject.paths.activity, '.troubles')];

export const troublesOf = (subject: Subject): string[] =>
  foldersOfTroubles(subject).flatMap((folder) => (existsSync(folder) ? listFolder(folder) : []));

export function forgetTrouble(subject: Subject, trouble: string): void {
  for (const folder of foldersOfTroubles(subject)) remove(join(folder, trouble));
}

export const troubleName = (event: Alert['event'], part = ''): string => `${event}@${part}`;

/**
 * Alerts only if this differs from what was last told. `part` tells apart troubles of one kind, such as two jobs.
 * `audience` are the apps that hear of it beside the server.
 */
export function reportState(
  subject: Subject,
  { event, part, ok, text }: Omit<Alert, 'app'> & { part?: string },
  audience: App[] = isApp(subject) ? [subject] : [],
): void {
  const trouble = troubleName(event, part);
  if (ok !== troublesOf(subject).includes(trouble)) return;
  const [host, app] = isApp(subject) ? [subject.host, subject.name] : [subject, null];
  const isTold = enqueue(host, { event, app, ok, text: `${app ?? serverName(host)}: ${text}` }, audience);
  if (ok) forgetTrouble(subject, trouble);
  else if (isTold) writeWhereThereIsRoom(foldersOfTroubles(subject), trouble, {});
}

export const serverName = (host: Host): string => host.domain ?? hostname();

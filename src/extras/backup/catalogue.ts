import { createReadStream } from 'node:fs';
import type { Readable } from 'node:stream';
import type { Access } from '../../host/ssh/access.ts';
import { explain, PaasError } from '../../lib/errors.ts';
import { listFolder } from '../../lib/system/files.ts';
import { type App, appExists, appNamed } from '../../state/app.ts';
import { type Host, typed } from '../../state/host.ts';
import { isAppName } from '../../state/names.ts';
import { offsiteCopies, type OffsiteCopy, openOffsiteCopy, readOffsite } from './offsite.ts';
import { readReplaced, REPLACED_ID } from './restore/replaced.ts';
import { backupFile, storedBackups, timeOfId } from './stored.ts';

export interface BackupRow {
  app: string;
  id: string;
  createdAt: string;
  /** Null unless it is an archive on this server. */
  bytes: number | null;
  local: boolean;
  offsite: boolean;
}

async function copiesOf(host: Host): Promise<OffsiteCopy[]> {
  const offsite = readOffsite(host);
  return offsite ? offsiteCopies(host, offsite) : [];
}

/** Newest first, also of apps that are gone. If the repository cannot be read, the rest comes with the reason. */
export async function listBackups(
  host: Host,
  wanted: (app: string) => boolean,
): Promise<{ rows: BackupRow[]; failure?: PaasError }> {
  const copies = await copiesOf(host).catch(explain);
  const rows = new Map<string, BackupRow>();
  const note = (app: string, id: string, facts: Partial<BackupRow>): void => {
    const blank = { app, id, createdAt: timeOfId(id), bytes: null, local: false, offsite: false };
    if (wanted(app)) rows.set(`${app}/${id}`, { ...blank, ...rows.get(`${app}/${id}`), ...facts });
  };
  for (const name of listFolder(host.paths.backups).filter(isAppName).filter(wanted)) {
    const app = appNamed(host, name);
    for (const { id, bytes } of storedBackups(app)) note(name, id, { bytes, local: true });
    const replaced = readReplaced(app);
    if (replaced) note(name, REPLACED_ID, { createdAt: replaced.manifest.createdAt, local: true });
  }
  for (const { app, id } of Array.isArray(copies) ? copies : []) note(app, id, { offsite: true });
  const inOrder = [...rows.values()].sort(
    (one, other) => one.app.localeCompare(other.app) || other.createdAt.localeCompare(one.createdAt),
  );
  return { rows: inOrder, failure: Array.isArray(copies) ? undefined : copies };
}

/** A former name still finds the copies that were made under it, but never as the latest of a new app of that name. */
async function copiesNamed(app: App, id: string, access: Access): Promise<OffsiteCopy[]> {
  const takesFormer = id !== 'latest' || !appExists(app);
  const copies = await copiesOf(app.host);
  const own = copies.filter((copy) => copy.app === app.name && [copy.id, 'latest'].includes(id));
  if (own.length > 0 || !takesFormer) return own;
  return copies.filter((copy) => copy.madeAs === app.name && access.allows(copy.app));
}

/** `id` may be `latest`. The server's own copy is preferred. */
export async function openBackup(app: App, id: string, access: Access): Promise<Readable> {
  const { host } = app;
  const stored = storedBackups(app).map((backup) => backup.id);
  const copies = stored.includes(id) ? [] : await copiesNamed(app, id, access);
  const chosen = id === 'latest' ? [...stored, ...copies.map((copy) => copy.id)].sort().at(-1) : id;
  if (chosen && stored.includes(chosen)) return createReadStream(backupFile(app, chosen));
  const [offsite, copy] = [readOffsite(host), copies.findLast((one) => one.id === chosen)];
  if (offsite && copy) return openOffsiteCopy(host, offsite, copy);
  throw new PaasError(
    `${app.name} has no backup${id === 'latest' ? '' : ` ${JSON.stringify(id)}`}`,
    `See which there are: ${typed(host, `backups ${app.name}`)}`,
  );
}

import { createReadStream, createWriteStream } from 'node:fs';
import { join } from 'node:path';
import { finished } from 'node:stream/promises';
import { unattended } from '../../deploy/change/change.ts';
import { changeApp } from '../../deploy/recovery/change-app.ts';
import { explain, PaasError } from '../../lib/errors.ts';
import { ensureFolder, remove, removeForGood } from '../../lib/system/files.ts';
import type { Reporter } from '../../lib/text/reporter.ts';
import { type App, listApps, readAppState, writeAppState } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';
import { writeArchive } from '../backup/archive/write.ts';
import { withBackup } from '../backup/contents.ts';
import { restoreArchive } from '../backup/restore/restore.ts';
import type { Surveyed } from './protocol.ts';

// Between servers that differ, builds and databases' files are of no use. So each app goes as a backup.

const KEEP_FREE_BYTES = 64 * 1024 * 1024;

/** Among the files that the last copy takes. */
export const archivesFolder = ({ paths }: Host): string => join(paths.account, 'moving');

const archiveOf = (app: App): string => join(archivesFolder(app.host), `${app.name}.tar`);

/** For apps that have stopped, and whose add-ons still run. */
export async function writeArchives(host: Host, report: Reporter): Promise<void> {
  ensureFolder(archivesFolder(host), 0o700);
  for (const app of listApps(host)) {
    report.info(`Backing up ${app.name}`);
    const file = createWriteStream(archiveOf(app), { mode: 0o600 }).on('error', () => {});
    await withBackup(app, { warn: report.warn, keepFree: KEEP_FREE_BYTES }, ({ manifest, parts, confirm }) =>
      writeArchive(file, manifest, parts, () => {}, confirm),
    ).catch((error: unknown) => {
      throw new PaasError(`${app.name} cannot be backed up: ${explain(error).message}`);
    });
    await finished(file.end());
  }
}

/** The app's state has been copied, but not the releases, builds and add-ons that it names. */
export function forgetReleases(app: App): void {
  writeAppState(app, { ...readAppState(app), live: null, staged: null, persisted: undefined });
  removeForGood(app.paths.addons);
}

export async function restoreFromArchive(app: App, { fault }: Surveyed, report: Reporter): Promise<void> {
  const before = readAppState(app).restoredAt;
  try {
    await changeApp({ ...unattended(app), report, what: 'move' }, (held) =>
      restoreArchive({ ...held, isMove: true }, createReadStream(archiveOf(app)), () => {}),
    );
  } catch (error) {
    // One that was failing may fail to start again, but must not lose its data.
    const { restoredAt, restore } = readAppState(app);
    if (!fault || restore || restoredAt === before) throw error;
    report.warn(`${app.name} has its data, and does not run: ${explain(error).message}`);
  }
  remove(archiveOf(app));
}

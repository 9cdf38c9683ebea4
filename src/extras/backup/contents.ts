import { asOwner, ensureProvisioned } from '../../deploy/as-app/app-user.ts';
import { waitForRestoredData } from '../../deploy/change/unfinished-restore.ts';
import { markSuspect } from '../../host/git/damage.ts';
import { supervisorOf } from '../../host/supervisor/index.ts';
import { PaasError } from '../../lib/errors.ts';
import type { Warn } from '../../lib/text/user-file.ts';
import { type App, persistedPaths, readAppState, withOwnData } from '../../state/app.ts';
import { readLogins } from '../../state/registry-logins.ts';
import { liveRecord } from '../../state/releases.ts';
import { ADDONS } from '../addons/kinds/index.ts';
import { whileAddonsStay } from '../addons/reach.ts';
import { readAddons } from '../addons/records.ts';
import { withAddonScript } from '../addons/servers.ts';
import { imageParts, volumesPart } from './archive/container-parts.ts';
import { folderPart } from './archive/folder-part.ts';
import { FOLDER_PARTS, type Manifest } from './archive/manifest.ts';
import { packRepo } from './archive/repo-part.ts';
import type { Part } from './archive/write.ts';

export interface Backup {
  manifest: Manifest;
  parts: Part[];
  /** Call once the parts are read. It throws if they do not belong together. */
  confirm: () => void;
}

interface BackupOptions {
  warn: Warn;
  /** How many bytes of the disk a copy of a database must leave free. */
  keepFree: number;
  uncompressed?: boolean;
}

/** The app as it is now, but for its data. */
export async function describeApp(app: App): Promise<{ manifest: Manifest; repoPart: Part }> {
  const state = readAppState(app);
  const { branch, config, previewConfig, scale, users, stopped, publicPorts, generation, setUp } = state;
  const live = liveRecord(app, state);
  const commit = live?.commit || null;
  const logins = readLogins(app);
  const addons = readAddons(app);
  const { part, refs, shallow } = await packRepo(app.paths.repo, commit);
  const manifest = {
    ...{ app: app.name, createdAt: new Date().toISOString(), commit, branch, refs, shallow },
    ...{ config, previewConfig, scale, users, stopped, publicPorts, generation, setUp },
    addons: addons.map(({ name }) => name),
    persisted: persistedPaths(state, live?.release.build),
    places: { dataRoot: app.paths.data, addons },
    containers: state.containers,
    ...(Object.keys(logins).length > 0 && { logins }),
    ...(supervisorOf(app.host).hasContainerFiles(app) && { keepsOwners: true }),
  };
  return { manifest, repoPart: { ...part, onFailure: () => markSuspect(app.paths.repo) } };
}

/** Does not hold the app's lock, so that a long backup holds up no deploy. */
export const withBackup = (
  app: App,
  options: BackupOptions,
  write: (backup: Backup) => Promise<void>,
): Promise<void> => whileAddonsStay(app, options.warn, () => gatherParts(app, options, write));

async function gatherParts(
  app: App,
  { warn, keepFree, uncompressed }: BackupOptions,
  write: (backup: Backup) => Promise<void>,
): Promise<void> {
  await waitForRestoredData(app);
  const { restoredAt } = readAppState(app);
  const confirm = (): void => {
    if (readAppState(app).restoredAt !== restoredAt)
      throw new PaasError(`${app.name} was restored meanwhile, so the archive is incomplete`, 'Try again.');
  };
  await ensureProvisioned(app);
  const { manifest, repoPart } = await describeApp(app);
  const { dataFolder } = app.paths;
  const folders = FOLDER_PARTS.map(([name, folder]) => {
    if (folder === 'volumes' && manifest.keepsOwners)
      return { ...volumesPart(app, name, keepFree), onNote: warn };
    const part = folderPart(name, { folder: `${dataFolder}/${folder}`, scratch: dataFolder, keepFree });
    return { ...part, argv: asOwner(app, part.argv), onNote: warn };
  });
  const dumps = (manifest.places?.addons ?? []).flatMap((addon) =>
    Object.entries(ADDONS[addon.name].dumps).map(([name, call]) => ({ addon, name, call })),
  );
  const addDumps = ([dump, ...rest]: typeof dumps, parts: Part[]): Promise<void> => {
    if (!dump) return write({ manifest, parts, confirm });
    return withAddonScript(
      withOwnData(app),
      dump.addon,
      [dump.call, ...(uncompressed ? ['uncompressed'] : [])],
      (argv) => addDumps(rest, [...parts, { name: dump.name, argv, onNote: warn }]),
    );
  };
  await addDumps(dumps, [repoPart, ...(await imageParts(app, manifest)), ...folders]);
}

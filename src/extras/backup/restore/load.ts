import { existsSync, renameSync } from 'node:fs';
import { basename, join } from 'node:path';
import { asApp, asOwner, ownerScript, shellCall } from '../../../deploy/as-app/app-user.ts';
import type { Change } from '../../../deploy/change/change.ts';
import { explain, PaasError } from '../../../lib/errors.ts';
import { feed } from '../../../lib/system/exec.ts';
import { listFolder } from '../../../lib/system/files.ts';
import { type App, appExists, newAppState, readAppState, writeAppState } from '../../../state/app.ts';
import { APP_IMAGE, type Origin } from '../../../state/containers.ts';
import { ADDON_NAMES, type AddonName } from '../../../state/names.ts';
import { readPorts } from '../../../state/ports.ts';
import { liveRecord } from '../../../state/releases.ts';
import { readAddons, variableOf, withDraftAddons } from '../../addons/records.ts';
import { createAddon, stopAddons } from '../../addons/servers.ts';
import { describeImage } from '../../containers/build/describe.ts';
import { allowContainers } from '../../containers/podman/engine.ts';
import { loadImage } from '../../containers/podman/store.ts';
import { folderOfSet, openSet } from '../../data-sets/sets.ts';
import { DATA_FOLDERS, FOLDER_PARTS, IMAGE_PART, type Manifest } from '../archive/manifest.ts';
import type { StagedParts } from '../archive/staged-parts.ts';
import type { DataSet } from './replaced.ts';
import script from './restore.sh?raw';

/**
 * Readies a set of data beside the app's own, with add-ons of its own, and returns the change that works on it.
 * Without `parts` the set is there already. An add-on that the set lacks stays as it is.
 */
export async function loadBeside(
  change: Change,
  set: DataSet,
  parts: StagedParts | undefined,
): Promise<Change> {
  const { app, report, signal } = change;
  const folder = folderOfSet(app, set.folder);
  const keepsOwners = set.manifest.keepsOwners && app.host.containers;
  if (keepsOwners) await allowContainers(app);
  const present = await openSet(app, set.folder, DATA_FOLDERS);
  const root = join(folder, basename(app.paths.data));
  await ownerScript(app, '', 'mkdir', '-p', root);
  for (const [name, target] of FOLDER_PARTS) {
    if (!parts?.has(name)) continue;
    const call = shellCall(
      script,
      'unpack_folder',
      join(folder, target),
      keepsOwners ? '--same-owner' : '--no-same-owner',
    );
    const unpack = keepsOwners ? asOwner(app, call) : asApp(app, call);
    await feed(unpack, parts.read(name, { forTheLastTime: true }), signal);
  }

  const current = readAddons(app);
  const names: AddonName[] = parts
    ? [...new Set(set.manifest.addons)]
    : ADDON_NAMES.filter((name) => present.includes(name));
  const wasSecond = (name: AddonName): boolean | undefined =>
    set.manifest.places?.addons.find((addon) => addon.name === name)?.isSecond;
  // The restored code looks for each database where it was.
  const restoredVariables = names.map((name) => variableOf({ name, isSecond: wasSecond(name) }));
  const kept = current
    .filter(({ name }) => !names.includes(name))
    .map((addon) => (restoredVariables.includes(variableOf(addon)) ? { ...addon, isSecond: true } : addon));
  const placeOf = (name: 'persisted' | 'volumes'): string =>
    (parts?.has(`${name}.tar`) ?? present.includes(name)) ? join(folder, name) : app.paths[name];
  const data = { ...change.data, folder, root, persisted: placeOf('persisted'), volumes: placeOf('volumes') };
  const incoming = withDraftAddons({ ...change, data, logins: set.manifest.logins }, kept);
  for (const name of names) {
    report.step(`Loading ${name}`);
    const beside = current.find((addon) => addon.name === name);
    const former = change.isMove
      ? set.manifest.places?.addons.find((addon) => addon.name === name)
      : undefined;
    await createAddon(incoming, name, { parts, beside, former, isSecond: wasSecond(name) });
  }
  for (const { name } of kept)
    report.info(`The backup has no ${name}, and the app keeps the one that it has.`);
  return incoming;
}

/** Where the app's images come from, once the archive's own is loaded. Its id may change on the way. */
export async function loadedOrigin(
  change: Change,
  { containers }: Manifest,
  parts: StagedParts | undefined,
): Promise<Origin | undefined> {
  if (!containers || !parts?.has(IMAGE_PART)) return containers;
  change.report.step('Loading the image');
  const { id } = await describeImage(
    change.app,
    await loadImage(change, parts.read(IMAGE_PART, { forTheLastTime: true })),
  );
  return {
    ...containers,
    pulled: { [APP_IMAGE]: { id, digest: containers.pulled[APP_IMAGE]?.digest ?? null } },
  };
}

/** A backup is the way out of a corrupt state file, so that must not stand in the way. */
export async function setAsideCorruptState({ app, report }: Change): Promise<void> {
  const isCorrupt = (file: string, read: (app: App) => unknown): boolean => {
    try {
      read(app);
      return false;
    } catch (error) {
      if (!(error instanceof PaasError) || !/is (corrupt|missing)/.test(error.message)) throw error;
      report.warn(
        `${explain(error).message}. The app starts afresh from the backup, and the file is kept as ${file}.corrupt`,
      );
      if (existsSync(file)) renameSync(file, `${file}.corrupt`);
      return true;
    }
  };
  if (!appExists(app)) return;
  isCorrupt(app.paths.ports, readPorts);
  if (isCorrupt(app.paths.state, () => liveRecord(app, readAppState(app)))) {
    const nextBuild = Math.max(0, ...listFolder(app.paths.builds).map(Number)) + 1;
    writeAppState(app, { ...newAppState(), nextBuild });
  }
  if (isCorrupt(app.paths.addons, readAddons)) await stopAddons(app, ADDON_NAMES);
}

import { existsSync } from 'node:fs';
import { PaasError, withHint } from '../../lib/errors.ts';
import { tryExec } from '../../lib/system/exec.ts';
import { withLock } from '../../lib/system/lock.ts';
import { takenMount } from '../../nginx/installed.ts';
import { mountText } from '../../nginx/routing.ts';
import { assertNginxAnswers } from '../../nginx/running.ts';
import {
  type App,
  appExists,
  appNamed,
  appsRecordedIn,
  assertNotLeft,
  previewsOf,
  readAppState,
  unfinishedRename,
  withOwnData,
} from '../../state/app.ts';
import { isAppName, parentOf } from '../../state/names.ts';
import { installedPortRules } from '../../state/port-rules.ts';
import { liveRecord } from '../../state/releases.ts';
import { type Change, whileBuilding } from '../change/change.ts';
import { unfinishedRestore } from '../change/unfinished-restore.ts';
import { parseRelease, settingsOf } from '../plan/environment.ts';
import type { Formation } from '../plan/formation.ts';
import { namesClaimed, servesHttp } from '../plan/routing.ts';
import { changeApp } from '../recovery/change-app.ts';
import { proveRecovered } from '../recovery/prove.ts';
import { recover, takeApp } from '../recovery/take-app.ts';
import { commitRename, concludeRename } from '../rename/move.ts';
import { renamedRelease } from '../rename/records.ts';
import { announce } from '../rollout/traffic/announce.ts';
import { assertClaimsHold } from '../rollout/traffic/claims.ts';
import { isOccupied } from './create-destroy.ts';

/** The app is down in between. If it does not come up under the new name, it gets the old one back. */
export async function renameApp(change: Change, name: string): Promise<void> {
  const { app: old, access, report } = change;
  const app = appNamed(old.host, name);
  access.assertAllows(name);
  assertNameIsFree(old, app);
  // A preview's build reads this app's repo, which is about to move.
  for (const preview of previewsOf(old)) {
    const onWait = (): void => report.step(`Waiting for a change to ${preview.name}`);
    await whileBuilding(old, () => takeApp(preview, () => {}, { onWait, evenIfBroken: true }));
  }
  change.signal.throwIfAborted();
  const waiting = (): void => report.step('Waiting for a backup');
  await changeApp({ ...change, app, what: 'rename' }, (renamed) =>
    withLock(old.paths.backupLock, () => moveOrGoBack(change, renamed), waiting),
  );
}

async function moveOrGoBack(before: Change, after: Change): Promise<void> {
  const [old, { app, report }] = [before.app, after];
  assertNameIsFree(old, app);
  await assertCanMove(before, app);
  report.step(`Stopping ${old.name}`);
  await commitRename(old, app);
  let formation: Formation | undefined;
  try {
    report.step(`Moving it to ${app.name}`);
    await recover(after, { onTrial: true });
    formation = await proveRecovered(after);
  } catch (error) {
    report.step(`Going back to ${old.name}`);
    await commitRename(app, old, true);
    await recover(before);
    const advice = `To rename it all the same, stop it first, and build it anew with: deploy ${app.name} --no-cache`;
    throw withHint(error, `${old.name} keeps its name. ${advice}`);
  }
  await concludeRename(after, takeApp);
  warnOfCallers(after, old);
  report.line(
    `${old.name} is now ${app.name}. In each checkout, change the end of the git remote to ${app.name}.`,
  );
  if (formation) await announce(after, { formation, isRerouted: true, draining: [] });
}

function assertNameIsFree(old: App, app: App): void {
  if (parentOf(old.name))
    throw new PaasError('a preview has the name of its app and its branch', `Rename ${parentOf(old.name)}.`);
  if (parentOf(app.name))
    throw new PaasError(
      `${JSON.stringify(app.name)} is not a valid app name`,
      'Two hyphens in a row are kept for previews.',
    );
  if (appExists(app)) throw new PaasError(`there is an app named ${app.name}`);
  assertNotLeft(app);
  if (isOccupied(app) || existsSync(app.paths.backups) || previewsOf(app).length > 0)
    throw new PaasError(
      `an earlier ${app.name} has left data or backups`,
      `To delete them: destroy ${app.name} --purge --confirm ${app.name}`,
    );
  const tooLong = previewsOf(old).find(({ name }) => !isAppName(app.name + name.slice(old.name.length)));
  if (tooLong)
    throw new PaasError(`the name of the preview ${tooLong.name} would be too long`, 'Destroy it first.');
}

/** Finds what it can before anything is stopped. */
async function assertCanMove(change: Change, app: App): Promise<void> {
  const old = change.app;
  const state = readAppState(old);
  if (state.restore) throw unfinishedRestore(old);
  if (unfinishedRename(old))
    throw new PaasError(`the last rename to ${old.name} is not finished`, 'doctor says what is wrong.');
  for (const folder of [old.paths.dataFolder, old.paths.homeRoot].filter((path) => existsSync(path))) {
    if ((await tryExec(['mountpoint', '-q', folder])).status === 0)
      throw new PaasError(
        `${folder} is a mount point, which cannot be renamed`,
        `Use backup ${old.name} and restore ${app.name}.`,
      );
  }
  await assertNginxAnswers(old.host);
  const live = liveRecord(old, state)?.release;
  if (!live) return;
  const { release, settings } = parseRelease(renamedRelease(old, app, live));
  const held = namesClaimed(old, settingsOf(live)).map(mountText);
  const fresh = servesHttp(release, settings)
    ? namesClaimed(app, settings).filter((one) => !held.includes(mountText(one)))
    : [];
  const taken = takenMount(old, fresh);
  if (taken) throw new PaasError(`${mountText(taken)} belongs to another app`, 'Choose another name.');
  await assertClaimsHold(
    { ...change, ...withOwnData(app) },
    state,
    { ...release, build: { ...release.build, pushedBy: change.access.key } },
    fresh,
  );
}

function warnOfCallers({ app, access, report }: Change, old: App): void {
  for (const other of appsRecordedIn(app.host, app.host.paths.portRules)) {
    if (installedPortRules(other)?.allowFrom.includes(old.name))
      report.warn(
        `the PAAS_ALLOW_FROM of ${access.allows(other.name) ? other.name : 'another app'} names ${old.name}, and must now name ${app.name}.`,
      );
  }
}

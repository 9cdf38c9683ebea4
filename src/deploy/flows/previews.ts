import { join } from 'node:path';
import { BUILD_SETTINGS, readSettings } from '../../env/settings.ts';
import { formatOfId, setObjectFormat } from '../../host/git/object-format.ts';
import { borrowObjects, NO_COMMIT, PREVIEW_REFS, setRef } from '../../host/git/repo.ts';
import type { RefUpdate } from '../../host/git/transport.ts';
import { explain, PaasError } from '../../lib/errors.ts';
import { flushDisk } from '../../lib/system/disk.ts';
import { readIfPresent, writeAtomic } from '../../lib/system/files.ts';
import { type App, appExists, appNamed, type AppState, previewsOf, readAppState } from '../../state/app.ts';
import { isAppName, parentOf, PREVIEW_SEPARATOR, type Variables } from '../../state/names.ts';
import { liveRecord, releaseNumbers } from '../../state/releases.ts';
import { readWebhook } from '../../state/webhooks.ts';
import { type Change, runningChange } from '../change/change.ts';
import { ensureSoundRepo } from '../change/sound-repo.ts';
import { changeApp, type ChangeRequest } from '../recovery/change-app.ts';
import { takeApp } from '../recovery/take-app.ts';
import { createIfMissing, destroyApp } from './create-destroy.ts';
import { deployCommit } from './deploy.ts';
import { changeState } from './restart-stop-scale.ts';

const BRANCH = 'main';
/** Far longer than a push takes from making a preview to taking it. */
const HANDOVER_MS = 10 * 60_000;

function previewFor(parent: App, ref: string): App | undefined {
  const label = ref.slice(PREVIEW_REFS.length);
  const name = parent.name + PREVIEW_SEPARATOR + label;
  return isAppName(label) && isAppName(name) ? appNamed(parent.host, name) : undefined;
}

/** A preview's branch that is to move, or to be deleted. */
export interface PreviewUpdate extends RefUpdate {
  /** Undefined for the deletion of a branch that has none. */
  preview: App | undefined;
}

/**
 * The part that needs the parent's lock. A branch stays where it was until its preview is live, so a push that
 * fails, or is cut short, leaves nothing for the parent to undo.
 */
export async function preparePreviews(
  { app: parent }: Change,
  updates: RefUpdate[],
): Promise<PreviewUpdate[]> {
  const prepared = updates.map((update) => ({
    ...update,
    preview: NO_COMMIT.test(update.new) ? previewFor(parent, update.ref) : requirePreview(parent, update.ref),
  }));
  for (const { ref, old, new: commit, preview } of prepared) {
    await setRef(parent.paths.repo, ref, old);
    // From here on, a destroy or a rename of the parent finds it.
    if (preview && !NO_COMMIT.test(commit) && !appExists(preview))
      await takeApp(preview, () => createIfMissing(preview));
  }
  return prepared;
}

function requirePreview(parent: App, ref: string): App {
  if (parentOf(parent.name)) throw new PaasError('a preview cannot have previews');
  if (!parent.host.domain)
    throw new PaasError('previews need a domain for the server', 'As root, run: paas setup --domain NAME');
  const app = previewFor(parent, ref);
  if (app) return app;
  throw new PaasError(
    `${ref.slice(PREVIEW_REFS.length)} cannot name a preview`,
    `With "${parent.name}--" it becomes part of a domain: use lower-case letters, digits and hyphens, 63 in all.`,
  );
}

/** `request` is for the parent, whose lock must not be held: its watchdog and its `rollback` would wait for the build. */
export async function updatePreview(
  request: ChangeRequest,
  { preview, ref, new: commit }: PreviewUpdate,
): Promise<void> {
  const { app: parent, report } = request;
  const moveBranch = async (): Promise<void> => {
    await setRef(parent.paths.repo, ref, commit);
    await flushDisk(parent.paths.repo);
  };
  if (preview && !NO_COMMIT.test(commit))
    return changeApp({ ...request, app: preview }, (held) =>
      deployPreview(held, parent, commit).then(moveBranch),
    );
  const hadPreview = preview && appExists(preview);
  if (hadPreview) await changeApp({ ...request, app: preview }, (held) => destroyApp(held, true));
  await moveBranch();
  report.line(
    hadPreview ? `Removed the preview ${preview.name} and its data.` : 'That branch had no preview.',
  );
}

/** A preview is an app of its own. It borrows its parent's git objects, and nothing else. */
async function deployPreview(change: Change, parent: App, commit: string): Promise<void> {
  const { app } = change;
  // It may have been removed while this push waited.
  const wasGone = await createIfMissing(app);
  const isNew = releaseNumbers(app).length === 0;
  try {
    if (wasGone && (!appExists(parent) || ['destroy', 'rename'].includes(runningChange(parent)?.what ?? '')))
      throw new PaasError(`${parent.name} was destroyed or renamed while this push waited`);
    await setObjectFormat(app.paths.repo, formatOfId(commit));
    borrowObjects(app.paths.repo, parent.paths.repo);
    const shallow = readIfPresent(join(parent.paths.repo, 'shallow'));
    if (shallow) writeAtomic(join(app.paths.repo, 'shallow'), shallow);
    await ensureSoundRepo(change);
    await deployCommit(change, commit, {
      branch: BRANCH,
      from: inherit(readAppState(app), readAppState(parent)),
    });
    await setRef(app.paths.repo, `refs/heads/${BRANCH}`, commit);
  } catch (error) {
    if (isNew) await destroyApp(change, true);
    throw error;
  }
}

/** How to build is no secret, and a preview could not be built without it. */
function inherit(own: AppState, parent: AppState): AppState {
  const buildSettings = BUILD_SETTINGS.flatMap((name) =>
    parent.config[name] ? [[name, parent.config[name]]] : [],
  );
  const given = { ...Object.fromEntries(buildSettings), ...parent.previewConfig } as AppState['config'];
  const setHere = Object.entries(own.config).filter(([name]) => !own.preview?.inherited.includes(name));
  const preview = { ...own.preview, pushedAt: new Date().toISOString(), inherited: Object.keys(given) };
  const containers = own.live ? own.containers : parent.containers && { ...parent.containers, pulled: {} };
  return withUsersOf(parent, {
    ...own,
    preview,
    containers,
    generation: parent.generation,
    config: { ...Object.fromEntries(setHere), ...given },
  });
}

/** A user that only the preview has stays. `before` stands in where an earlier version did not note whose they are. */
function withUsersOf({ users }: AppState, own: AppState, before: Variables = {}): AppState {
  const inherited = own.preview?.inheritedUsers ?? Object.keys(before);
  const setHere = Object.entries(own.users).filter(([name]) => !inherited.includes(name));
  const preview = own.preview && { ...own.preview, inheritedUsers: Object.keys(users) };
  return { ...own, preview, users: { ...Object.fromEntries(setHere), ...users } };
}

/** Passes a change of the app's basic auth on to its previews. */
export async function shareUsers(parent: Omit<ChangeRequest, 'what'>, before: Variables): Promise<void> {
  const follow = (state: AppState): AppState => withUsersOf(readAppState(parent.app), state, before);
  const failures: string[] = [];
  for (const app of previewsOf(parent.app)) {
    await changeApp(
      { ...parent, app, what: 'auth' },
      async (held) => appExists(app) && changeState(held, follow),
    ).catch((error: unknown) => failures.push(`${app.name}: ${explain(error).message}`));
  }
  if (failures.length > 0)
    throw new PaasError(
      `basic auth is changed, but not for ${failures.join('; ')}`,
      'Repair or destroy that preview, then try again.',
    );
}

/** Whether its first deploy was cut short, if none is running. It then has no branch whose deletion would remove it. */
export function neverWentLive(preview: App): boolean {
  const { live, createdAt } = readAppState(preview);
  return !live && (releaseNumbers(preview).length > 0 || Date.now() - Date.parse(createdAt) > HANDOVER_MS);
}

/** In milliseconds since 1970, or undefined for never. The parent's setting wins over the branch's own. */
export function previewExpiry(app: App): number | undefined {
  const parent = appNamed(app.host, parentOf(app.name) ?? app.name);
  const ttlOf = (one: App): string | undefined => {
    const state = readAppState(one);
    return state.config.PAAS_PREVIEW_TTL ?? liveRecord(one, state)?.release.environment.PAAS_PREVIEW_TTL;
  };
  const lastsUntilClosed = /--pr-\d+$/.test(app.name) && readWebhook(parent)?.previews;
  const { PAAS_PREVIEW_TTL } = readSettings({
    PAAS_PREVIEW_TTL:
      (appExists(parent) ? ttlOf(parent) : undefined) ?? ttlOf(app) ?? (lastsUntilClosed ? '0' : ''),
  });
  const { preview, createdAt } = readAppState(app);
  return PAAS_PREVIEW_TTL > 0
    ? Date.parse(preview?.pushedAt ?? createdAt) + PAAS_PREVIEW_TTL * 1000
    : undefined;
}

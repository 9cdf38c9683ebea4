import { join } from 'node:path';
import { SETTINGS } from '../../env/settings-table.ts';
import { readSettings } from '../../env/settings.ts';
import { formatOfId, setObjectFormat } from '../../host/git/object-format.ts';
import { borrowObjects, PREVIEW_REFS, setRef } from '../../host/git/repo.ts';
import { explain, PaasError } from '../../lib/errors.ts';
import { readIfPresent, writeAtomic } from '../../lib/system/files.ts';
import { type App, appExists, appNamed, type AppState, previewsOf, readAppState } from '../../state/app.ts';
import { isAppName, parentOf, PREVIEW_SEPARATOR, type Variables } from '../../state/names.ts';
import { liveRecord } from '../../state/releases.ts';
import { readWebhook } from '../../state/webhooks.ts';
import type { Change } from '../change/change.ts';
import { ensureSoundRepo } from '../change/sound-repo.ts';
import { changeApp } from '../recovery/change-app.ts';
import { createIfMissing, destroyApp } from './create-destroy.ts';
import { deployCommit } from './deploy.ts';
import { changeState } from './restart-stop-scale.ts';

const BRANCH = 'main';

function previewFor(parent: App, ref: string): App | undefined {
  const label = ref.slice(PREVIEW_REFS.length);
  const name = parent.name + PREVIEW_SEPARATOR + label;
  return isAppName(label) && isAppName(name) ? appNamed(parent.host, name) : undefined;
}

/** A preview is an app of its own. It borrows its parent's git objects, and nothing else. */
export async function deployPreview(change: Change, ref: string, commit: string): Promise<void> {
  const { app: parent } = change;
  if (parentOf(parent.name)) throw new PaasError('a preview cannot have previews');
  if (!parent.host.domain)
    throw new PaasError('previews need a domain for the server', 'As root, run: paas setup --domain NAME');
  const app = previewFor(parent, ref);
  if (!app) {
    throw new PaasError(
      `${ref.slice(PREVIEW_REFS.length)} cannot name a preview`,
      `With "${parent.name}--" it becomes part of a domain: use lower-case letters, digits and hyphens, 63 in all.`,
    );
  }
  await changeApp({ ...change, app, what: 'git push' }, async (held) => {
    const isNew = await createIfMissing(app);
    try {
      await setObjectFormat(app.paths.repo, formatOfId(commit));
      borrowObjects(app.paths.repo, parent.paths.repo);
      const shallow = readIfPresent(join(parent.paths.repo, 'shallow'));
      if (shallow) writeAtomic(join(app.paths.repo, 'shallow'), shallow);
      await ensureSoundRepo(held);
      await deployCommit(held, commit, {
        branch: BRANCH,
        from: inherit(readAppState(app), readAppState(parent)),
      });
      await setRef(app.paths.repo, `refs/heads/${BRANCH}`, commit);
    } catch (error) {
      if (isNew) await destroyApp(held, true);
      throw error;
    }
  });
}

/** How to build is no secret, and a preview could not be built without it. */
function inherit(own: AppState, parent: AppState): AppState {
  const buildSettings = Object.entries(SETTINGS).flatMap(([name, { group }]) =>
    group === 'Build' && parent.config[name] ? [[name, parent.config[name]]] : [],
  );
  const given = { ...Object.fromEntries(buildSettings), ...parent.previewConfig } as AppState['config'];
  const setHere = Object.entries(own.config).filter(([name]) => !own.preview?.inherited.includes(name));
  const preview = { pushedAt: new Date().toISOString(), inherited: Object.keys(given) };
  const containers = own.live ? own.containers : parent.containers && { ...parent.containers, pulled: {} };
  return {
    ...own,
    preview,
    containers,
    users: parent.users,
    config: { ...Object.fromEntries(setHere), ...given },
  };
}

/** Passes a change of the app's basic auth on to its previews. A user that only a preview has stays. */
export async function shareUsers(change: Change, before: Variables): Promise<void> {
  const { users } = readAppState(change.app);
  const follow = (state: AppState): AppState => {
    const own = Object.entries(state.users).filter(([name]) => !Object.hasOwn(before, name));
    return { ...state, users: { ...Object.fromEntries(own), ...users } };
  };
  const failures: string[] = [];
  for (const app of previewsOf(change.app)) {
    await changeApp(
      { ...change, app, what: 'auth' },
      async (held) => appExists(app) && changeState(held, follow),
    ).catch((error: unknown) => failures.push(`${app.name}: ${explain(error).message}`));
  }
  if (failures.length > 0)
    throw new PaasError(
      `basic auth is changed, but not for ${failures.join('; ')}`,
      'Mend or destroy that preview, then try again.',
    );
}

export async function removePreviewOf(change: Change, ref: string): Promise<void> {
  const app = previewFor(change.app, ref);
  if (!app || !appExists(app)) return change.report.line('That branch had no preview.');
  await changeApp({ ...change, app, what: 'git push' }, (held) => destroyApp(held, true));
  change.report.line(`Removed the preview ${app.name} and its data.`);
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

import { join } from 'node:path';
import { wipeAsApp } from '../../deploy/as-app/app-user.ts';
import { extras } from '../../deploy/interfaces/extras.ts';
import { supervisorOf } from '../../host/supervisor/index.ts';
import { tryExec } from '../../lib/system/exec.ts';
import { type App, type AppState, readAppState } from '../../state/app.ts';
import { readHistory } from '../../state/releases.ts';
import { notedIn } from './build/in-use.ts';
import { ensureEngine, hasEngine, tryPodman } from './podman/engine.ts';
import { stopIdleEngine } from './podman/idle.ts';
import { dropCacheMounts, storeCommand, syncImages } from './podman/store.ts';

interface Listed {
  Id: string;
  ParentId?: string;
  Names?: string[] | null;
}

/** The images to remove, each before the one that it is built on. */
export function unusedImages(images: Listed[], ids: string[], names: string[]): string[] {
  const parents = new Map(images.map(({ Id, ParentId }) => [Id, ParentId]));
  const lineOf = (id: string | undefined): string[] => (id ? [id, ...lineOf(parents.get(id))] : []);
  const isWanted = ({ Id, Names }: Listed): boolean =>
    ids.some((id) => Id.startsWith(id)) || Boolean(Names?.some((name) => names.includes(name)));
  const kept = new Set(images.filter(isWanted).flatMap(({ Id }) => lineOf(Id)));
  return [...parents.keys()]
    .filter((id) => !kept.has(id))
    .sort((one, other) => lineOf(other).length - lineOf(one).length);
}

/** Every kept release keeps its images. The live build and the newest one also keep their steps, for the next. */
function wantedImages(
  app: App,
  state: AppState,
  retained: string[],
): Record<'ids' | 'names' | 'mounts', string[]> {
  const history = readHistory(app);
  const newestBuild = history.findLast((record) => notedIn([record], 'step').length > 0);
  const recent = history.filter(
    (record) => [newestBuild, history.at(-1)].includes(record) || record.number === state.live?.release,
  );
  const pulled = Object.values(state.containers?.pulled ?? {});
  const released = history.flatMap(({ release }) => Object.values(release?.build.containers?.images ?? {}));
  return {
    ids: [
      ...retained,
      ...[...pulled, ...released].map(({ id }) => id),
      ...notedIn(recent, 'image'),
      ...notedIn(recent, 'step'),
    ],
    names: notedIn(recent, 'named'),
    mounts: notedIn(recent, 'mount'),
  };
}

/** Also stops podman where no container needs it. The caller holds the app's lock, so no build is under way. */
export async function pruneImages(app: App): Promise<void> {
  const state = readAppState(app);
  const { ids, names, mounts } = wantedImages(app, state, (await extras().retained(app)).images);
  const storage = join(app.paths.containers, 'storage');
  if (hasEngine(app)) {
    await ensureEngine(app);
    await tryExec(storeCommand(app, 'drop_leftovers'), { cwd: '/' });
    await dropCacheMounts(app, mounts);
    const { status, stdout } = await tryPodman(app, 'images', '--all', '--format=json');
    const images = status === 0 ? (JSON.parse(stdout.toString()) as Listed[]) : [];
    const unused = unusedImages(images, ids, names);
    if (unused.length > 0) await removeImages(app, unused, images);
    await syncImages(app);
    await stopIdleEngine(app);
  }
  if (ids.length === 0 && !hasEngine(app) && supervisorOf(app.host).hasContainerFiles(app)) {
    await wipeAsApp(app, storage);
    await wipeAsApp(app, join(app.paths.containers, 'tmp'));
  }
}

/** By name where it has several, since `--force` would also end a `run` that still uses it. */
async function removeImages(app: App, ids: string[], images: Listed[]): Promise<void> {
  const handles = ids.flatMap((id) => {
    const names = images.find(({ Id }) => Id === id)?.Names ?? [];
    return names.length > 1 ? names : id;
  });
  await tryPodman(app, 'rmi', '--no-prune', ...handles);
}

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { ownerScript, wipeAsApp } from '../../deploy/as-app/app-user.ts';
import { ask } from '../../host/spool/ask.ts';
import { listFolder, remove } from '../../lib/system/files.ts';
import { installedRouting } from '../../nginx/installed.ts';
import { hasOldWorkers } from '../../nginx/running.ts';
import { type App, readAppState } from '../../state/app.ts';
import { readInstances } from '../../state/instances.ts';
import { buildFolder, CHECKOUT } from '../../state/paths.ts';
import { readPorts, releasePorts } from '../../state/ports.ts';
import { liveRecord, readHistory, releaseNumbers, removeRecord } from '../../state/releases.ts';
import script from './prune.sh?raw';

const KEPT_RELEASES = 10;

const trashFolder = (app: App): string => join(app.paths.home, '.trash');

/** Drops old releases and whatever no kept release uses, and readies the next build's folder. */
export async function prune(app: App): Promise<void> {
  if (!existsSync(app.paths.launch)) return;
  const state = readAppState(app);
  const live = liveRecord(app, state);
  const instances = readInstances(app);
  // However many failures come after them, the live release and the one before it stay.
  const needed = [
    live?.number,
    live?.previous,
    state.staged,
    ...[...instances, ...Object.values(state.live?.kept ?? {})].map(({ release }) => release),
  ];
  const numbers = releaseNumbers(app);
  const spare = numbers.slice(0, -1).filter((number) => !needed.includes(number));
  for (const number of spare.slice(0, Math.max(numbers.length - KEPT_RELEASES, 0))) removeRecord(app, number);

  const kept = readHistory(app);
  const builds = listFolder(app.paths.builds)
    .map(Number)
    .filter((build) => !kept.some(({ release }) => release?.build.id === build));
  const caches = listFolder(app.paths.dependencies).filter(
    (key) => !kept.some((record) => record.caches.includes(key)),
  );
  const unused = [
    ...builds.map((build) => join(buildFolder(app.paths, build), CHECKOUT)),
    ...caches.map((key) => join(app.paths.dependencies, key)),
  ];
  if (unused.length > 0) await ownerScript(app, script, 'move_to_trash', trashFolder(app), ...unused);
  await ask(
    app,
    { do: 'drop-builds', builds: builds.filter((build) => build !== state.nextBuild) },
    { do: 'add-build', build: state.nextBuild },
  );

  const routing = installedRouting(app);
  const earlier = listFolder(app.paths.routes).filter((id) => id !== routing?.id);
  if (earlier.length > 0 && !hasOldWorkers(app.host))
    for (const id of earlier) remove(join(app.paths.routes, id));
  const pinned = Number(live?.release.environment.PORT);
  if (kept.some(({ outcome, release }) => outcome !== 'succeeded' || release?.environment.PORT)) {
    const opened = (state.publicPorts ?? []).flatMap(({ port, inside }) => [port, inside ?? port]);
    releasePorts(app, [
      ...Object.values(readPorts(app)),
      ...instances.map(({ port }) => port),
      pinned,
      ...opened,
    ]);
  }
}

export async function emptyTrash(app: App): Promise<void> {
  await wipeAsApp(app, trashFolder(app));
}

import { join, posix } from 'node:path';
import type { Change } from '../../deploy/change/change.ts';
import type { Mounts } from '../../deploy/interfaces/providers.ts';
import { portUse } from '../../deploy/plan/formation.ts';
import { withAdditions } from '../../deploy/rollout/persist/additions.ts';
import { DATABASE } from '../../deploy/rollout/persist/strays.ts';
import { supervisorOf } from '../../host/supervisor/index.ts';
import { PaasError } from '../../lib/errors.ts';
import { listed } from '../../lib/text/format.ts';
import { bare, isWithin } from '../../lib/text/paths.ts';
import type { App, AppWithData } from '../../state/app.ts';
import { APP_IMAGE, type Image } from '../../state/containers.ts';
import { activeInstances, isOnServer, isWeb, namesOf, processName } from '../../state/instances.ts';
import { type Build, mountsPaths, type Release } from '../../state/releases.ts';
import { planContainer } from './plan/container.ts';
import { ensureEngine, podmanCommand } from './podman/engine.ts';
import { topLayerBelow } from './podman/inside.ts';
import mountsScript from './podman/mounts.sh?raw';
import { readyMounts } from './podman/mounts.ts';

async function declare(build: Build, paths: string[]): Promise<void> {
  const database = mountsPaths(build) && paths.find((path) => DATABASE.test(path));
  if (database)
    throw new PaasError(
      `in a container, PAAS_PERSIST cannot keep ${database}: SQLite would leave its journal beside it, where that is lost`,
      'Name a folder that holds the database, or move it to $DATA_ROOT.',
    );
  // A path that is recorded has lost its closing slash, which the earlier list still has.
  const spelled = paths.map(
    (path) => build.containers?.persisted?.find((known) => known === `${path}/`) ?? path,
  );
  build.containers &&= { ...build.containers, persisted: spelled };
}

async function copyFromRunning({ app, data, report }: Change, live: Release, paths: string[]): Promise<void> {
  const fresh = paths.filter(
    (path) => !live.build.containers?.persisted?.some((known) => isWithin(bare(known), path)),
  );
  const [running] = activeInstances(app)
    .filter(isOnServer)
    .sort((one, other) => Number(isWeb(other)) - Number(isWeb(one)));
  if (fresh.length === 0 || !running || !live.build.containers) return;
  const release = {
    ...live,
    build: { ...live.build, containers: { ...live.build.containers, persisted: fresh } },
  };
  await readyMounts({ app, data }, release, [planContainer(app, release, running)], portUse(running));
  report.info(
    `${listed(fresh)} starts with what ${processName(running.name)} has there now, unless it was kept before.`,
  );
}

async function writtenFolders(app: App, { build }: Release): Promise<string[]> {
  const folder = build.containers?.images[APP_IMAGE]?.folder;
  if (!mountsPaths(build) || !folder || folder === '/') return [];
  const statuses = await supervisorOf(app.host).status(app, namesOf(activeInstances(app).filter(isOnServer)));
  return statuses.flatMap(({ pid }) => topLayerBelow(pid)?.concat(folder) ?? []);
}

const imageOf = (build: Build | undefined): Image | undefined =>
  build && mountsPaths(build) ? build.containers?.images[APP_IMAGE] : undefined;

async function adder(
  { app, data }: AppWithData,
  { build, earlier }: { build: Build; earlier: Build | undefined },
  path: string,
): Promise<string[] | undefined> {
  const [image, before] = [imageOf(build), imageOf(earlier)];
  if (!image || image.id === before?.id) return undefined;
  await ensureEngine(app);
  const pathIn = (one: Image): string => posix.resolve(one.folder, path);
  const args = [
    pathIn(image),
    join(data.persisted, bare(path)),
    image.id,
    before ? pathIn(before) : '',
    before?.id ?? '',
  ];
  return podmanCommand(app, {
    script: mountsScript,
    call: ['in_engine', ...withAdditions(`${mountsScript}\nadd_from_image "$@"`), ...args],
  });
}

export const mounts: Mounts = { declare, copyFromRunning, adder, writtenFolders };

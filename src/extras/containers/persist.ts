import type { Change } from '../../deploy/change/change.ts';
import { portUse } from '../../deploy/plan/formation.ts';
import { supervisorOf } from '../../host/supervisor/index.ts';
import { PaasError } from '../../lib/errors.ts';
import { listed } from '../../lib/text/format.ts';
import { bare, isWithin } from '../../lib/text/paths.ts';
import type { App } from '../../state/app.ts';
import { APP_IMAGE } from '../../state/containers.ts';
import { activeInstances, isOnServer, isWeb, namesOf, processName } from '../../state/instances.ts';
import type { Build, Release } from '../../state/releases.ts';
import { planContainer } from './plan/container.ts';
import { topLayerBelow } from './podman/inside.ts';
import { readyMounts } from './podman/mounts.ts';

/** Such a file often lies among code, as Rails' does in db/. */
export const DATABASE = /\.(db|sqlite)\d?$/i;

/** Whether the build's lasting paths are mounts in its image. Otherwise they are links in its checkout. */
export const mountsPaths = ({ containers }: Build): boolean =>
  containers !== undefined && containers.kind !== 'compose';

export function mountPaths(build: Build, paths: string[]): void {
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

/** A path that is new to the list starts with what the running container has written there. */
export async function copyFromContainer(
  { app, data, report }: Change,
  live: Release,
  paths: string[],
): Promise<void> {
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

/** Where the running containers have what they wrote in their working folder. It ends with them. */
export async function writtenLayers(app: App, { build }: Release): Promise<string[]> {
  const folder = build.containers?.images[APP_IMAGE]?.folder;
  if (!mountsPaths(build) || !folder || folder === '/') return [];
  const statuses = await supervisorOf(app.host).status(app, namesOf(activeInstances(app).filter(isOnServer)));
  return statuses.flatMap(({ pid }) => topLayerBelow(pid)?.concat(folder) ?? []);
}

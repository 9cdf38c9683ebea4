import type { Attempt } from '../../../deploy/change/attempt.ts';
import type { ParsedRelease } from '../../../deploy/plan/environment.ts';
import type { Settings } from '../../../env/settings.ts';
import { PaasError, withHint } from '../../../lib/errors.ts';
import { readIfPresent } from '../../../lib/system/files.ts';
import { both } from '../../../lib/system/wait.ts';
import type { AppState } from '../../../state/app.ts';
import { APP_IMAGE } from '../../../state/containers.ts';
import { type FolderImage, type Layer, readHistory, type Release } from '../../../state/releases.ts';
import { pullImage } from '../../containers/build/pull.ts';
import { type LayerRecipe, layerRecipes, uploadLayer } from './layers.ts';
import { sendImage } from './push.ts';
import { type Manifest, Repository } from './registry-client.ts';

const LAYER_TYPE = 'application/vnd.docker.image.rootfs.diff.tar.gzip';

interface ImageConfig {
  config?: { Env?: string[] };
  rootfs: { diff_ids: string[] };
}

/** What the build was made on, so that whatever it has compiled finds the same C library. */
export function defaultBase(osRelease: string): string {
  const field = (name: string): string | undefined =>
    new RegExp(`^${name}="?([\\w.-]+)`, 'm').exec(osRelease)?.[1];
  const ubuntu = field('UBUNTU_CODENAME');
  return ubuntu
    ? `ubuntu:${ubuntu}`
    : `debian:${field('DEBIAN_CODENAME') ?? field('VERSION_CODENAME') ?? 'stable'}-slim`;
}

/** The one that the app has had, until it is given another or built without a cache. */
async function provideBase(
  attempt: Attempt,
  { cacheEpoch: epoch }: AppState,
  settings: Settings,
  earlier: FolderImage[],
): Promise<FolderImage['base']> {
  const reference = settings.PAAS_BASE_IMAGE ?? defaultBase(readIfPresent('/etc/os-release') ?? '');
  const known = earlier.find(({ base }) => base.reference === reference && base.epoch === epoch)?.base;
  if (known && (await new Repository(attempt.app).find(known.digest))) return known;
  const image = await pullImage(attempt, reference).catch((error: unknown) => {
    throw attempt.signal.aborted
      ? error
      : withHint(error, 'It is the base of the image for the cluster, and PAAS_BASE_IMAGE names another.');
  });
  if (!image.shell)
    throw new PaasError(
      `${reference} has no shell, which the Procfile's commands need`,
      'Name another image in PAAS_BASE_IMAGE.',
    );
  return { reference, epoch, shell: image.shell, digest: await sendImage(attempt, image) };
}

async function readImage(repository: Repository, digest: string): Promise<[Manifest, ImageConfig]> {
  const manifest = await repository.read<Manifest>('manifests', digest);
  return [manifest, await repository.read<ImageConfig>('blobs', manifest.config.digest)];
}

/** Puts the build, as it is on this server, on a base image in the registry. No build step runs again. */
export async function makeFolderImage(
  attempt: Attempt,
  state: AppState,
  { release, settings }: ParsedRelease,
): Promise<Pick<NonNullable<Release['cluster']>, 'images' | 'folder'>> {
  const repository = new Repository(attempt.app);
  const releases = readHistory(attempt.app)
    .flatMap((record) => (record.release?.cluster?.folder ? record.release : []))
    .reverse();
  const earlier = releases.flatMap(({ cluster }) => cluster?.folder ?? []);
  const base = await provideBase(attempt, state, settings, earlier);
  // The number of a build that failed is given to the next one.
  const isSame = ({ build }: Release): boolean =>
    build.id === release.build.id && build.readyAt === release.build.readyAt;
  const same = releases.find(
    (one) => isSame(one) && one.cluster?.folder?.base.digest === base.digest,
  )?.cluster;
  if (same && (await repository.find(same.images[APP_IMAGE] ?? 'none')))
    return { images: same.images, folder: same.folder };

  const folder: FolderImage = { base, layers: {} };
  const provideLayer = async (recipe: LayerRecipe): Promise<Layer> => {
    const { key = '' } = recipe;
    const known = earlier.find((image) => Object.hasOwn(image.layers, key))?.layers[key];
    const layer =
      known && (await repository.hasBlob(known)) ? known : await uploadLayer(attempt, release, recipe);
    if (key) folder.layers[key] = layer;
    return layer;
  };
  const [layers, [manifest, { config, rootfs, ...rest }]] = await both(
    layerRecipes(attempt, release).then((recipes) => Promise.all(recipes.map(provideLayer))),
    readImage(repository, base.digest),
  );
  const described = {
    ...rest,
    history: undefined,
    config: { Env: config?.Env },
    rootfs: { ...rootfs, diff_ids: [...rootfs.diff_ids, ...layers.map(({ unpacked }) => unpacked)] },
  };
  const image = await repository.addImage({
    ...manifest,
    config: { ...manifest.config, ...(await repository.upload([Buffer.from(JSON.stringify(described))])) },
    layers: [
      ...manifest.layers,
      ...layers.map(({ digest, size }) => ({ mediaType: LAYER_TYPE, digest, size })),
    ],
  });
  return { images: { [APP_IMAGE]: image }, folder };
}

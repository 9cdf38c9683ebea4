import { createHash } from 'node:crypto';
import type { Attempt } from '../../../deploy/change/attempt.ts';
import { PaasError } from '../../../lib/errors.ts';
import { fullReference } from '../../../lib/text/image-reference.ts';
import type { Base } from '../dockerfile/scope.ts';
import { addImages } from '../podman/store.ts';
import { inspectImage, type Inspected } from './describe.ts';
import { noteInUse } from './in-use.ts';
import { fetchImage } from './pull.ts';

const DOCKER_TYPES = {
  manifest: 'application/vnd.docker.distribution.manifest.v2+json',
  config: 'application/vnd.docker.container.image.v1+json',
  layer: 'application/vnd.docker.image.rootfs.diff.tar',
};

const isId = (reference: string): boolean => /^[0-9a-f]{64}$/.test(reference);
const nameOf = (reference: string): string => (isId(reference) ? reference : fullReference(reference));

/** The images that the builds of one release start from. */
export class Bases {
  private readonly known = new Map<string, Inspected>();
  private readonly built = new Set<string>();

  constructor(
    private readonly attempt: Attempt,
    private readonly isAfresh: boolean,
  ) {}

  /** Later builds find it under that name, and no registry has it. */
  noteBuilt(reference: string): void {
    this.built.add(fullReference(reference));
    this.known.delete(fullReference(reference));
  }

  async inspect(reference: string): Promise<Inspected> {
    const { attempt } = this;
    const name = nameOf(reference);
    const mayBeOld = !this.isAfresh || this.built.has(name) || isId(name);
    let image = this.known.get(name) ?? (mayBeOld ? await inspectImage(attempt.app, name) : undefined);
    if (!image) {
      await fetchImage(attempt, reference);
      image = await inspectImage(attempt.app, name);
    }
    if (!image) throw new PaasError(`podman has pulled ${reference}, and does not find it`, 'Try again.');
    this.known.set(name, image);
    noteInUse(attempt, image.id, 'step');
    return image;
  }

  async base(reference: string): Promise<Base> {
    const image = await this.inspect(reference);
    const { Env, User, WorkingDir, Volumes, Shell, Healthcheck, OnBuild } = image.settings;
    const volumes = Object.keys(Volumes ?? {});
    const isMisread = volumes.length > 0 || (image.isOci && Boolean(Shell ?? Healthcheck ?? OnBuild));
    return {
      name: isMisread ? await this.withoutVolumes(image) : nameOf(reference),
      environment: Object.fromEntries(
        (Env ?? []).map((entry) => entry.split(/=(.*)/s, 2) as [string, string]),
      ),
      ...{ folder: WorkingDir, user: User, shell: Shell ?? undefined, volumes },
    };
  }

  /**
   * podman 4 drops what a RUN does to the volumes of its base, and any podman drops the HEALTHCHECK and SHELL of one in OCI's
   * format. So the build starts from the same layers in Docker's format, with no volumes. podman has them, and reads none.
   */
  private async withoutVolumes({ config: original, settings }: Inspected): Promise<string> {
    const config = JSON.stringify({ ...original, config: { ...settings, Volumes: undefined } });
    const id = createHash('sha256').update(config).digest('hex');
    const manifest = {
      schemaVersion: 2,
      mediaType: DOCKER_TYPES.manifest,
      config: { mediaType: DOCKER_TYPES.config, size: Buffer.byteLength(config), digest: `sha256:${id}` },
      layers: original.rootfs.diff_ids.map((digest) => ({ mediaType: DOCKER_TYPES.layer, size: -1, digest })),
    };
    let said = '';
    const status = await addImages(this.attempt, {
      args: (own) => ['pull', '--quiet', `dir:${own}`],
      files: { [id]: config, 'manifest.json': JSON.stringify(manifest) },
      write: (chunk) => void (said += chunk.toString()),
    });
    if (status !== 0) throw new PaasError(`podman cannot build on this image: ${said.trim()}`, 'Try again.');
    noteInUse(this.attempt, id, 'step');
    return id;
  }
}

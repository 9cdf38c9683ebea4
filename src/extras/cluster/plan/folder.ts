import type { App } from '../../../state/app.ts';
import { APP_IMAGE, type Image } from '../../../state/containers.ts';
import type { Process } from '../../../state/instances.ts';
import type { Variables } from '../../../state/names.ts';
import { workingFolder } from '../../../state/paths.ts';
import { profileLines, type Release } from '../../../state/releases.ts';
import { type Container, planContainer } from '../../containers/plan/container.ts';

/** Owns the build in the image that paas makes of a folder. Every base has this user. */
export const FOLDER_USER = '65534:65534';

/** A process of a build that is a folder, in the image that paas has made of it. Its paths are those of the server. */
export function planFolderContainer(app: App, release: Release, instance: Process): Container {
  const { build, environment, cluster } = release;
  const image: Image = {
    ...{
      id: '',
      digest: null,
      entrypoint: [],
      command: [],
      accounts: {},
      variables: {},
      exposed: [],
      volumes: [],
    },
    ...{ user: FOLDER_USER, folder: workingFolder(app.paths, build), check: null, stopSignal: 'TERM' },
    shell: cluster?.folder?.base.shell ?? null,
  };
  const command = build.processes.find(({ name }) => name === instance.type)?.command ?? '';
  const container = planContainer(
    app,
    { ...release, build: { ...build, containers: { kind: 'image', images: { [APP_IMAGE]: image } } } },
    instance,
    [...profileLines(build), command].join('\n'),
  );
  const { PATH = '', HOME = '', LOG_ROOT = '', FORWARDED_ALLOW_IPS: trusted } = environment;
  // Requests come from the relay's address, and nothing else is in the app's network.
  const forwarded: Variables =
    trusted && trusted === build.variables.FORWARDED_ALLOW_IPS ? { FORWARDED_ALLOW_IPS: '*' } : {};
  return {
    ...container,
    service: { ...container.service, user: image.user, folder: image.folder },
    environment: { PATH, HOME, LOG_ROOT, ...container.environment, ...forwarded },
  };
}

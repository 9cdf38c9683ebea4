import { fixture, tidied } from './suite.js';

/** The probe app with a Dockerfile, to which `lines` are added, and no Procfile. */
export const probeImage = (lines = '', files = {}) => ({
  Dockerfile: `FROM node\nWORKDIR /app\nCOPY . .\nCMD ["node", "probe.cjs"]\n${lines}\n`,
  'probe.cjs': fixture('probe.cjs'),
  version: 'one',
  ...files,
});

export const environmentOf = async (server, app) => JSON.parse(await server.text(app, '/env'));

/** The app's own store, as podman keeps it on disk. */
export async function imagesOf(server, app) {
  await tidied(server, app);
  return JSON.parse(
    await server.sh(`cat ${server.root}/homes/${app}/containers/storage/overlay-images/images.json`),
  );
}

/** Builds an image as a developer would, outside paas, and runs `then` with podman, such as `save made`. */
export function makeImage(server, dockerfile, then) {
  const podman =
    'podman --root /mnt/plain/laptop --runroot /run/laptop --storage-driver overlay --cgroup-manager cgroupfs --events-backend none';
  return server.shell(
    `cd $(mktemp -d) && cat >Dockerfile && ${podman} build -q --format docker -t made . >&2 && ${podman} ${then}`,
    { input: dockerfile },
  );
}

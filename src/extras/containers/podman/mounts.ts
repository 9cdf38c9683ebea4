import { join } from 'node:path';
import { shellCall } from '../../../deploy/as-app/app-user.ts';
import { PaasError } from '../../../lib/errors.ts';
import { tryExec } from '../../../lib/system/exec.ts';
import { bare } from '../../../lib/text/paths.ts';
import type { App, AppWithData } from '../../../state/app.ts';
import type { ContainerMount, Service } from '../../../state/containers.ts';
import { workingFolder } from '../../../state/paths.ts';
import { type Build, type Release, webType } from '../../../state/releases.ts';
import type { Container } from '../plan/container.ts';
import { ensureEngine, podmanCommand } from './engine.ts';
import script from './mounts.sh?raw';

const ROOT = '0:0';

/** Undefined for a mount that has no place on the server. */
export function mountSource(
  { app, data }: AppWithData,
  build: Build,
  { kind, source }: ContainerMount,
): string | undefined {
  const { root, persisted, volumes } = data;
  const checkout = workingFolder(app.paths, { id: build.id, appDir: '' });
  const folders: Partial<Record<typeof kind, string>> = {
    volume: volumes,
    folder: volumes,
    repo: checkout,
    data: root,
    persisted,
  };
  const folder = folders[kind];
  return folder && join(folder, bare(source));
}

/** As for an app in a folder, a closing slash or the lack of a dot says that a path which is not there yet is a folder. */
const looksLikeFile = (path: string): boolean => /[^/]\.[^/]*$/.test(path);

/**
 * Makes the lasting folders that the containers mount, and lets their user write to DATA_ROOT.
 * A persisted path that is new starts with what the container `running` has there.
 */
export async function readyMounts(
  on: AppWithData,
  release: Release,
  containers: Container[],
  running = '',
): Promise<void> {
  const { app } = on;
  const steps = containers.flatMap(({ image, mounts, owner, service }) =>
    mounts.flatMap((mount) => {
      const { kind, target } = mount;
      const source = mountSource(on, release.build, mount);
      if (!source) return [];
      // The checkout is root's in a container, where a developer's is the user's own.
      const isClosed = !owner.startsWith('0:') && !mount.readOnly && release.services;
      const share = isClosed ? [['share_with', source, owner.split(':')[1] ?? '']] : [];
      if (kind === 'repo') return share;
      const isFile = kind === 'persisted' && looksLikeFile(mount.source);
      const isSeeded = kind === 'volume' || (kind === 'persisted' && !release.services);
      const origin = isSeeded ? [kind === 'persisted' ? running : '', image.id] : ['', ''];
      const make = ['make_source', isFile ? 'file' : 'folder', source, owner, target, ...origin];
      const isShared = kind === 'persisted' ? !release.services : kind === 'data' && !mount.source;
      // Root can write anywhere, and services with different users must not take it from each other.
      const mayTake = isShared && owner !== ROOT && service.name === dataOwner(release, service);
      if (kind === 'data' && !mount.source) return mayTake ? [['hand_over', source, owner]] : [];
      return mayTake ? [make, ['hand_over', source, owner]] : [make, ...(kind === 'persisted' ? share : [])];
    }),
  );
  if (steps.length === 0) return;
  await ensureEngine(app);
  const unique = [...new Set(steps.map((step) => JSON.stringify(step)))].flatMap(
    (step) => JSON.parse(step) as string[],
  );
  const argv = podmanCommand(app, {
    script,
    call: ['in_engine', ...shellCall(script, 'ready_mounts', ...unique)],
  });
  const { status, stderr } = await tryExec(argv, { cwd: '/' });
  if (status !== 0) throw new PaasError(`cannot prepare the volumes: ${stderr}`);
}

/** A few of the files below that path in which two images differ. */
export async function changedFiles(app: App, before: string, after: string, path: string): Promise<string[]> {
  await ensureEngine(app);
  const call = shellCall(script, 'changed_files', before, after, path);
  const { stdout } = await tryExec(podmanCommand(app, { script, call: ['in_engine', ...call] }), {
    cwd: '/',
  });
  return stdout.toString().split('\n').filter(Boolean);
}

function dataOwner({ services, build }: Release, service: Service): string | undefined {
  return services ? (webType(build) ?? services.find(({ getsConfig }) => getsConfig)?.name) : service.name;
}

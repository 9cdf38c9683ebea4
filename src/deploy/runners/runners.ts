import { ClusterRunner } from '../../extras/cluster/run/runner.ts';
import { ContainerRunner } from '../../extras/containers/podman/runner.ts';
import type { App } from '../../state/app.ts';
import type { Release } from '../../state/releases.ts';
import type { Runner } from '../interfaces/runner.ts';
import { FolderRunner } from './folder-runner.ts';

/** The one place that chooses how a release runs. */
export function runnerOf(app: App, release: Release): Runner {
  const here = release.build.containers ? new ContainerRunner(app, release) : new FolderRunner(app, release);
  return release.cluster ? new ClusterRunner(app, release, here) : here;
}

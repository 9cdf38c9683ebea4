import type { App } from '../state/app.ts';
import type { Release } from '../state/releases.ts';
import { ContainerRunner } from './containers/runner.ts';
import { FolderRunner } from './folder-runner.ts';
import type { Runner } from './runner.ts';

/** The one place that chooses how a release runs. */
export const runnerOf = (app: App, release: Release): Runner =>
  release.build.containers ? new ContainerRunner(app, release) : new FolderRunner(app, release);

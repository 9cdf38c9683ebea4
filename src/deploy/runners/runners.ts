import type { App } from '../../state/app.ts';
import type { Release } from '../../state/releases.ts';
import { extras } from '../interfaces/extras.ts';
import type { Runner } from '../interfaces/runner.ts';
import { FolderRunner } from './folder-runner.ts';

/** The one place that chooses how a release runs. */
export function runnerOf(app: App, release: Release): Runner {
  const inFolder: Runner = new FolderRunner(app, release);
  return extras().runners.reduce((chosen, choose) => choose(app, release, chosen), inFolder);
}

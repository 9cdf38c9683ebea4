import type { App, AppState } from '../../state/app.ts';
import { activeInstances, type Instance } from '../../state/instances.ts';
import type { Release } from '../../state/releases.ts';
import { extras } from '../interfaces/extras.ts';
import type { Broken, Runner } from '../interfaces/runner.ts';
import { FolderRunner } from './folder-runner.ts';

/** The one place that chooses how a release runs. */
export function runnerOf(app: App, release: Release): Runner {
  const inFolder: Runner = new FolderRunner(app, release);
  return extras().runners.reduce((chosen, choose) => choose(app, release, chosen), inFolder);
}

/** The processes of the live release that run, and yet cannot work. */
export async function brokenInstances(app: App, { live }: AppState, release: Release): Promise<Broken[]> {
  const isLive = ({ type, release: number }: Instance): boolean =>
    number === (live?.kept?.[type] ?? live)?.release;
  return (await runnerOf(app, release).findBroken?.(activeInstances(app).filter(isLive))) ?? [];
}

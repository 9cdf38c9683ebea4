import type { Toolchains } from '../../runtimes/runtime.ts';
import type { App, AppState } from '../../state/app.ts';
import type { Release } from '../../state/releases.ts';
import type { Attempt } from '../change/attempt.ts';
import type { Change } from '../change/change.ts';
import type { ParsedRelease } from '../plan/environment.ts';
import type { Formation } from '../plan/formation.ts';
import type { BuildMethod } from './build-method.ts';
import type { Addons, Cluster, Mounts, Services, Sleep } from './providers.ts';
import type { Runner } from './runner.ts';

/** One step of a recovery. It can be repeated, and does nothing where nothing was left undone. */
export interface Recovery {
  run(change: Change): Promise<void> | void;
  /** Whether its failure ends the recovery. Otherwise the later steps still run. */
  isPrerequisite?: boolean;
}

type AppStep = (app: App) => Promise<void> | void;

/** All that a deploy knows of the extras. Each list is used in its order. */
export interface Extras {
  /** Each gets the runner that has been chosen so far, and may put its own in front of it. */
  runners: ((app: App, release: Release, chosen: Runner) => Runner)[];
  builders: BuildMethod[];
  /** Each may add to a release before it is recorded. */
  releaseSteps: ((attempt: Attempt, parsed: ParsedRelease) => Promise<ParsedRelease>)[];
  recoveries: { beforeProcesses: Recovery[]; afterProcesses: Recovery[] };
  /** `stop` ends what still runs once the app's processes have ended, before a rename or a destroy. */
  teardown: { stop: AppStep[]; beforeDestroy: AppStep[]; afterDestroy: AppStep[] };

  // Each of these has one provider, and is a plain step where a flow needs it.
  addons: Addons;
  services: Services;
  mounts: Mounts;
  cluster: Cluster;
  sleep: Sleep;
  /** For a server that has them. With `isAfresh`, what it has kept does not count. */
  toolchainsFor(attempt: Attempt, isAfresh: boolean): Promise<Toolchains>;
  /** Leads the app's public ports to the formation's processes, or closes them. */
  followPorts(change: Change, state: AppState, formation: Formation | undefined): Promise<void>;
  /** What no release needs any more, and a way back still does. */
  retained(app: App): Promise<{ commits: string[]; images: string[] }>;
}

let provided: Extras | undefined;

/** Called once, before any command runs. */
export function provideExtras(wired: Extras): void {
  provided = wired;
}

export function extras(): Extras {
  if (!provided) throw new Error('the extras have not been provided');
  return provided;
}

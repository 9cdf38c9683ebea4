import type { Warn } from '../../lib/text/user-file.ts';
import type { AppSource } from '../../runtimes/runtime.ts';
import type { AppState } from '../../state/app.ts';
import type { Variables } from '../../state/names.ts';
import type { Build, EnvEntry } from '../../state/releases.ts';
import type { Attempt } from '../change/attempt.ts';
import type { Change } from '../change/change.ts';

export interface CommitSource extends AppSource {
  commit: string;
  envFile: EnvEntry[];
}

/** `note` is for what a push would do, which is no mistake. */
export type Say = Record<'warn' | 'note', Warn>;

/** What the files of a build with images say, before any image is there. */
export interface Described {
  services: { name: string; from: string; command?: string }[];
  /** The service that gets the requests. */
  web?: string;
  port?: number;
  why?: string;
  /** Variables that the files require, and that are not set. */
  needs: string[];
  /** Why the files could not be read to their end. */
  unchecked?: string;
}

/** A way to build one commit, other than with the runtimes in a folder. */
export interface BuildChoice {
  kind: string;
  files: string[];
  /** Whether it only gives a developer databases and tools, and does not run the app. */
  isForDevelopment(source: AppSource): Promise<boolean>;
  /** Tells the user how to choose it. */
  advice: string;
  build(attempt: Attempt, source: CommitSource, state: AppState): Promise<Build>;
  /** Refuses what a push would refuse, with no server. */
  check(
    source: AppSource,
    env: { environment: Variables; variables: Variables; earlier?: AppState['containers'] },
    say: Say,
  ): Promise<Described>;
}

export interface BuildMethod {
  /** What a setting asks for, or what the app already consists of. It goes before the runtimes. */
  demanded(source: AppSource, earlier: AppState['containers']): Promise<BuildChoice | undefined>;
  /** What the commit's files allow. It is used if the runtimes find nothing to run. */
  offered(source: AppSource): Promise<BuildChoice | undefined>;
  /** What `deploy` does for an app that this method releases without a commit. */
  redeployOf(state: AppState): ((change: Change) => Promise<void>) | undefined;
}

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

/** A way to build one commit, other than with the runtimes in a folder. */
export interface BuildChoice {
  /** Tells the user how to choose it. */
  advice: string;
  build(attempt: Attempt, source: CommitSource, state: AppState): Promise<Build>;
  /** Refuses what a push would refuse, with no server. Returns the files that it has checked whole. */
  check(
    source: AppSource,
    env: { environment: Variables; variables: Variables },
    say: Say,
  ): Promise<string[]>;
}

export interface BuildMethod {
  /** What a setting asks for, or what the app already consists of. It goes before the runtimes. */
  demanded(source: AppSource, state: AppState | undefined): Promise<BuildChoice | undefined>;
  /** What the commit's files allow. It is used if the runtimes find nothing to run. */
  offered(source: AppSource): Promise<BuildChoice | undefined>;
  /** What `deploy` does for an app that this method releases without a commit. */
  redeployOf(state: AppState): ((change: Change) => Promise<void>) | undefined;
}

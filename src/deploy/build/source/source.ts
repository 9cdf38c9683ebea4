import type { Settings } from '../../../env/settings.ts';
import { assertNoLfsPointers } from '../../../host/git/lfs.ts';
import { fetchableSubmodules } from '../../../host/git/submodules.ts';
import { Tree, type TreeEntry } from '../../../host/git/tree.ts';
import type { Warn } from '../../../lib/text/user-file.ts';
import type { AppState, AppWithData } from '../../../state/app.ts';
import type { EnvEntry } from '../../../state/releases.ts';
import { settingsOf } from '../../plan/environment.ts';
import { appEnvironment } from '../environment.ts';
import { type AppFiles, readAppFiles, shownBuildCommand } from './app-files.ts';
import { setsUp } from './heroku.ts';
import { chooseHowToBuild, type HowToBuild } from './how-to-build.ts';

/** What a commit says about the app, read and checked before anything is built. */
export interface Source extends AppFiles<Tree>, HowToBuild {
  commit: string;
  submodules: TreeEntry[];
  isOldApp: boolean;
  buildCommand: string | undefined;
  /** Whether this deploy is the one that follows app.json. */
  setsUp: boolean;
}

export async function readSource(
  target: AppWithData,
  commit: string,
  state: AppState,
  warn: Warn,
): Promise<Source> {
  const [{ app }, { config }] = [target, state];
  const settingsWith = (envFile: EnvEntry[]): Settings => {
    const build = { commit, envFile, variables: {} };
    return settingsOf({ build, config, environment: appEnvironment(target, build, config) });
  };
  const top = await Tree.read(app.paths.repo, commit);
  const files = await readAppFiles(top, settingsWith, warn);
  await assertNoLfsPointers(app.paths.repo, commit, top);
  const submodules = await fetchableSubmodules(app.paths.repo, commit, top);
  const read = {
    ...files,
    commit,
    submodules,
    isOldApp: !state.generation,
    buildCommand: shownBuildCommand(files, config),
  };
  const source = { ...read, ...(await chooseHowToBuild(read, state)) };
  return { ...source, setsUp: setsUp(source, state) };
}

import { parseEnvFile } from '../env/parse.ts';
import type { Settings } from '../env/settings.ts';
import { PaasError } from '../errors.ts';
import { assertNoLfsPointers } from '../git/lfs.ts';
import { fetchableSubmodules } from '../git/submodules.ts';
import { Tree, type TreeEntry } from '../git/tree.ts';
import { interpretProcfile, type Procfile } from '../procfile/interpret.ts';
import { parseProcfile } from '../procfile/parse.ts';
import type { App } from '../state/app.ts';
import type { Variables } from '../state/names.ts';
import type { EnvEntry } from '../state/releases.ts';
import { decodeUserFile, type Warn } from '../text/user-file.ts';
import { appEnvironment, settingsOf } from './environment.ts';

/** What a commit says about the app, read and checked before anything is built. */
export interface Source {
  commit: string;
  tree: Tree;
  submodules: TreeEntry[];
  procfile: Procfile;
  envFile: EnvEntry[];
  settings: Settings;
}

export async function readSource(app: App, commit: string, config: Variables, warn: Warn): Promise<Source> {
  const settingsWith = (envFile: EnvEntry[]): Settings => {
    const build = { commit, envFile, variables: {} };
    return settingsOf({ build, config, environment: appEnvironment(app, build, config) });
  };
  const top = await Tree.read(app.paths.repo, commit);
  const topEnv = await readEnvFile(top, warn);
  const tree = top.within(settingsWith(topEnv).PAAS_APP_DIR);
  if (tree.folder && tree.entries().length === 0) {
    throw new PaasError(`PAAS_APP_DIR is ${tree.folder}, and this commit has no such folder`, 'Correct it.');
  }
  const envFile = tree.folder ? [...topEnv, ...(await readEnvFile(tree, warn))] : topEnv;
  const procfile = await readProcfile(tree, warn);
  await assertNoLfsPointers(app.paths.repo, commit, top);
  const submodules = await fetchableSubmodules(app.paths.repo, commit, top);
  return { commit, tree, submodules, procfile, envFile, settings: settingsWith(envFile) };
}

async function readUserFile(tree: Tree, name: string, warn: Warn): Promise<string> {
  const bytes = await tree.bytes(name);
  if (!bytes && tree.has(name)) {
    throw new PaasError(
      `${tree.fullPath(name)} is a link to a file that this commit does not have`,
      'Commit the file.',
    );
  }
  return bytes ? decodeUserFile(tree.fullPath(name), bytes, warn) : '';
}

async function readEnvFile(tree: Tree, warn: Warn): Promise<EnvEntry[]> {
  return parseEnvFile(tree.fullPath('ENV'), await readUserFile(tree, 'ENV', warn));
}

async function readProcfile(tree: Tree, warn: Warn): Promise<Procfile> {
  const file = tree.fullPath('Procfile');
  return interpretProcfile(file, parseProcfile(file, await readUserFile(tree, 'Procfile', warn)), warn);
}

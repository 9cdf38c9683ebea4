import { adviceOn } from '../../../env/advice.ts';
import { literalValue } from '../../../env/expand.ts';
import { parseEnvFile } from '../../../env/parse.ts';
import type { Settings } from '../../../env/settings.ts';
import { PaasError } from '../../../lib/errors.ts';
import { digest } from '../../../lib/text/digest.ts';
import { shellJoin } from '../../../lib/text/shell.ts';
import { readUserFile, type Warn } from '../../../lib/text/user-file.ts';
import { interpretProcfile, type Procfile } from '../../../procfile/interpret.ts';
import { parseProcfile } from '../../../procfile/parse.ts';
import { assertQuotesClosed } from '../../../procfile/shell-syntax.ts';
import type { Variables } from '../../../state/names.ts';
import type { EnvEntry } from '../../../state/releases.ts';

/** A folder of a commit, or of a checkout on the user's machine. */
export interface AppFolder {
  readonly folder: string;
  within(folder: string): this;
  fullPath(name: string): string;
  names(): string[];
  bytes(name: string): Promise<Buffer | undefined>;
}

export interface AppFiles<Folder> {
  tree: Folder;
  procfile: Procfile;
  envFile: EnvEntry[];
  settings: Settings;
}

/** PAAS_BUILD_COMMAND without any value of the config, which may be secret. */
export function shownBuildCommand(
  { settings, envFile }: AppFiles<unknown>,
  config: Variables,
): string | undefined {
  const name = 'PAAS_BUILD_COMMAND';
  const entry = envFile.findLast((one) => one.name === name);
  if (!settings[name]) return undefined;
  return entry && !Object.hasOwn(config, name)
    ? literalValue(entry)
    : `the config's ${name} (${digest(settings[name]).slice(0, 6)})`;
}

/** Reads and checks Procfile and ENV, the same way for a push and for `paas check`. */
export async function readAppFiles<Folder extends AppFolder>(
  top: Folder,
  settingsWith: (envFile: EnvEntry[]) => Settings,
  warn: Warn,
): Promise<AppFiles<Folder>> {
  const topEnv = await readEnvFile(top, warn);
  const topSettings = settingsWith(topEnv);
  const tree = top.within(topSettings.PAAS_APP_DIR);
  if (tree.folder && tree.names().length === 0) {
    throw new PaasError(
      `PAAS_APP_DIR is ${tree.folder}, and there is no such folder`,
      'Correct it. A folder in a submodule does not count.',
    );
  }
  const envFile = tree.folder ? [...topEnv, ...(await readEnvFile(tree, warn))] : topEnv;
  const settings = tree.folder ? settingsWith(envFile) : topSettings;
  return { tree, envFile, settings, procfile: await readProcfile(tree, warn) };
}

async function readEnvFile(tree: AppFolder, warn: Warn): Promise<EnvEntry[]> {
  const text = await readUserFile(tree, 'ENV', warn);
  const slip =
    text === undefined && tree.names().find((name) => /^(Env|env\.txt|Env\.txt|ENV\.txt)$/.test(name));
  if (slip) warn(`${tree.fullPath(slip)} is not read. Did you mean ENV?`);
  const entries = parseEnvFile(tree.fullPath('ENV'), text ?? '', warn);
  for (const { name, file, line } of entries) {
    const advice = adviceOn(name);
    if (advice) warn(`${file}, line ${line}: ${advice}`);
  }
  return entries;
}

async function readProcfile(tree: AppFolder, warn: Warn): Promise<Procfile> {
  const file = tree.fullPath('Procfile');
  const text = await readUserFile(tree, 'Procfile', warn);
  // Carrying on could publish an app's source as a static site.
  const slip =
    text === undefined &&
    tree.names().find((name) => /^(\.?procfile(\.txt|\.rtf)?|procfle|procfil)\s*$/i.test(name));
  if (slip) {
    throw new PaasError(
      `there is ${tree.fullPath(slip)}, but no Procfile`,
      `Did you mean Procfile? Rename it: git mv ${shellJoin([tree.fullPath(slip), file])}`,
    );
  }
  const entries = parseProcfile(file, text ?? '');
  for (const entry of entries) assertQuotesClosed(file, entry);
  return interpretProcfile(file, entries, warn);
}

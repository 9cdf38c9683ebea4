import { posix } from 'node:path';
import type { Tree } from '../../host/git/tree.ts';
import type { Builder } from '../runtime.ts';
import nodeModules from './node-modules.sh?raw';
import { allDependencies, isOwnManifest, tryPackageJson } from './package-json.ts';
import { memberTest, PNPM_WORKSPACE } from './workspace.ts';

const CONFIG_FILE = /(^|\/)(pnpm-workspace\.yaml|bunfig\.toml|\.npmrc|\.yarnrc(\.yml)?)$/;
const INSTALL_INPUT =
  /(^|\/)(package\.json|package-lock\.json|npm-shrinkwrap\.json|yarn\.lock|pnpm-lock\.yaml|bun\.lockb?)$|\.(patch|diff|tgz|tar|tar\.gz)$|(^|\/)node_modules\/|^(patches|\.yarn)\//;
const INSTALL_VARIABLE =
  /^((npm|pnpm)_(package_)?config_|yarn_|bun_|(NODE_ENV|CI|CC|CXX|CFLAGS|CXXFLAGS|CPPFLAGS|LDFLAGS)$)/i;
const LOCAL_PATH = /["'\s](?:file|link|portal):([^"'\n]+)/g;

const DEPENDENCY_SCRIPTS = ['preinstall', 'install', 'postinstall'];
const OWN_SCRIPT = /^((pre|post)?(install|prepare|dependencies)|prepublish|prepack|pnpm:devPreinstall)$/;
/** These put a native addon in the package's own folder, from its own sources or its own download. */
const ADDON_STEP =
  /^(node-gyp rebuild|node-gyp-build(-optional-packages)?|prebuild-install|node-pre-gyp install)( [\w=. -]+)?$/;

export interface InstallInputs {
  /** What runs code of the repo during an install, if anything does. That code may read or write any file. */
  ownCode: string | undefined;
  /** All else that decides the result. */
  key: unknown;
}

/** `builder` is at the folder that installs. */
export async function installInputs(builder: Builder): Promise<InstallInputs> {
  const { tree } = builder;
  const repo = builder.at('');
  const configs = await tree.texts((path) => CONFIG_FILE.test(path));
  const { packages, localPaths } = await ownPackages(tree);
  const isLocal = (path: string): boolean => localPaths.some((local) => `${path}/`.startsWith(local));
  return {
    ownCode: findOwnCode(tree, packages, configs),
    key: [
      await builder.fingerprint(
        (path) => INSTALL_INPUT.test(path) || CONFIG_FILE.test(path) || /(^|\/)binding\.gyp$/.test(path),
      ),
      localPaths.length > 0 && (await repo.fingerprint(isLocal)),
      builder.variablesLike(INSTALL_VARIABLE, configs.values()),
    ],
  };
}

/** The text of each package.json that an install reads, by its folder, and the paths that they install from. */
async function ownPackages(tree: Tree): Promise<{ packages: Map<string, string>; localPaths: string[] }> {
  const isMember = await memberTest(tree);
  const found = await tree.texts((path) => isOwnManifest(path) && Boolean(isMember?.(posix.dirname(path))));
  const folders = new Set([
    tree.folder,
    ...[...found.keys()].map((path) => tree.fullPath(posix.dirname(path))),
  ]);
  const packages = new Map<string, string>();
  const localPaths: string[] = [];
  for (const folder of folders) {
    const text = (await tree.within(folder).text('package.json')) ?? '';
    packages.set(folder, text);
    const overrides = folder === tree.folder ? await tree.text(PNPM_WORKSPACE) : '';
    for (const path of [
      ...localPathsIn(text),
      ...Array.from(overrides?.matchAll(LOCAL_PATH) ?? [], ([, one = '']) => one),
    ]) {
      const local = posix.join('/', folder, path.trim(), '/').slice(1);
      localPaths.push(local);
      folders.add(local.slice(0, -1));
    }
  }
  return { packages, localPaths };
}

/** Wherever they stand: overrides and resolutions can name a path too. */
function localPathsIn(text: string): string[] {
  const manifest = tryPackageJson(text);
  const versions = Object.values(manifest ? allDependencies(manifest) : {});
  return [
    ...Array.from(text.matchAll(LOCAL_PATH), ([, path = '']) => path),
    ...versions.filter((one) => /^\.\.?(\/|$)/.test(one)),
  ];
}

function findOwnCode(
  tree: Tree,
  packages: Map<string, string>,
  configs: Map<string, string>,
): string | undefined {
  for (const [folder, text] of packages) {
    const here = tree.within(folder);
    const manifest = tryPackageJson(text);
    const script = Object.keys(manifest?.scripts ?? {}).find((name) => OWN_SCRIPT.test(name));
    if (script) return `${here.fullPath('package.json')} has a ${script} script`;
    if (here.has('binding.gyp')) return `${here.fullPath('binding.gyp')} is compiled`;
    // A program is linked and made executable only if its file is there, and an injected package is copied whole.
    if (folder !== tree.folder && manifest?.bin)
      return `${here.fullPath('package.json')} has programs to link`;
    if (/"injected"\s*:\s*true/.test(text)) return `${here.fullPath('package.json')} injects a package`;
  }
  const hook = tree.names().find((name) => /^\.?pnpmfile\./.test(name));
  const [config] = [...configs].find(([, text]) => /pnpmfile|inject-?workspace|^plugins:/im.test(text)) ?? [];
  if (hook ?? config) return `${hook ?? config} can change what is installed`;
  const isShared =
    packages.size > 1 || packages.get(tree.folder)?.includes('"workspaces"') || tree.has(PNPM_WORKSPACE);
  const submodule =
    isShared &&
    tree
      .within('')
      .entries()
      .find(({ kind }) => kind === 'submodule');
  return submodule ? `the submodule ${submodule.path} may hold a package` : undefined;
}

/** After an install: a dependency whose script may have read the app's files, or written outside its own folder. */
export async function dependencyWithScript(builder: Builder): Promise<string | undefined> {
  const manifests = (await builder.script('reading the dependencies', nodeModules, 'manifests_with_scripts'))
    .split('\0')
    .map(tryPackageJson);
  const isAddonBuild = (command: string): boolean =>
    command.split(/\|\||&&/).every((step) => ADDON_STEP.test(step.trim()));
  const found = manifests.find((manifest) =>
    DEPENDENCY_SCRIPTS.some((name) => manifest?.scripts[name] && !isAddonBuild(manifest.scripts[name])),
  );
  return found && `${found.name ?? 'a dependency'} has an install script`;
}

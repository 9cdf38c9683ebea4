import type { Tree } from '../../host/git/tree.ts';
import type { Builder } from '../runtime.ts';
import type { NodeInUse } from './node-version.ts';
import { installFromNpm, majorOfTool, type PackageManager, serverHas } from './npm-tools.ts';
import { type PackageJson, pinned } from './package-json.ts';
import { readPnpmWorkspace } from './workspace.ts';

const LOCK_FILE = 'pnpm-lock.yaml';
const MAJOR_FOR_FORMAT: Record<string, string> = { '5.3': '6', '5.4': '7', '6.0': '8', '6.1': '8' };
const BUILD_POLICY = /allowBuilds|BuiltDependencies|built-dependencies|allow-?all-?builds/i;

const INSTALL_SETTINGS = {
  // Its scripts for node_modules/.bin would otherwise name the folder of the build that installed them.
  'extend-node-path': 'false',
  // A hard link would let a build that edits a package change the store, and so other releases.
  'package-import-method': 'clone-or-copy',
  // What a dependency's script made may have come from the app's files of that time.
  'side-effects-cache': 'false',
};

export async function providePnpm(
  builder: Builder,
  manifest: PackageJson,
  node: NodeInUse,
): Promise<PackageManager> {
  const { tree } = builder;
  const workspace = await readPnpmWorkspace(tree);
  const pin = pinned(manifest, 'pnpm');
  const majors = await majorsForLock(tree, workspace);
  const range = pin ?? majors?.join(' || ');
  const isExact = /^\d+\.\d+\.\d+/.test(pin ?? '');
  if (node.isFetched || !(await serverHas(builder, 'pnpm', pin ?? majors?.[0]))) {
    const usual = parseInt(node.version.slice(1)) < 18 ? ['8', '7'] : ['10', '9'];
    const prefer = isExact ? undefined : (majors ?? usual);
    await installFromNpm(builder, {
      package: 'pnpm',
      range: range ?? usual.join(' || '),
      prefer,
      forNode: prefer?.join(),
    });
  }
  const major = await majorOfTool(builder, 'pnpm');
  // `pnpm start` would otherwise install again whenever it doubts node_modules, as it does in any new folder.
  if (major >= 10) builder.provide({ pnpm_config_verify_deps_before_run: 'false' });
  if (major === 10) builder.provide({ npm_config_verify_deps_before_run: 'false' });

  // From 10 on, pnpm runs only the scripts of dependencies that the app lists.
  const hasPolicy = BUILD_POLICY.test(JSON.stringify([workspace, manifest.pnpm, await tree.text('.npmrc')]));
  const namesThisMajor = pin && !(await import('semver')).intersects(pin, '<10');
  const allowAll = major >= 10 && !hasPolicy && !namesThisMajor;
  const settings = Object.entries({
    ...INSTALL_SETTINGS,
    ...(allowAll && { 'dangerously-allow-all-builds': 'true' }),
  });
  return {
    command: 'pnpm',
    major,
    install: [
      'install',
      ...(major < 11 ? ['--prod=false'] : []),
      ...settings.map(([name, value]) => `--config.${name}=${value}`),
      ...(tree.has(LOCK_FILE) ? ['--frozen-lockfile'] : []),
    ],
    variables: { npm_config_include: 'dev' },
  };
}

/** The majors that can have written the lock file, the likeliest first. Format 9 has been written by several. */
async function majorsForLock(tree: Tree, workspace: Record<string, unknown>): Promise<string[] | undefined> {
  const head = await tree.head(LOCK_FILE);
  const format = /lockfileVersion: ['"]?(\d+\.\d+)/.exec(head)?.[1];
  if (!format) return undefined;
  if (MAJOR_FOR_FORMAT[format]) return [MAJOR_FOR_FORMAT[format]];
  // 11 puts a document about itself first, and no longer records a patch's path.
  if (head.startsWith('---') || /^patchedDependencies:\n +\S+: [\da-f]{64}/m.test(head)) return ['11', '12'];
  const hasSettings = Object.keys(workspace).some((key) => !/^(packages|catalogs?)$/.test(key));
  return hasSettings || /Checksum: sha256-|hash: [\da-f]{64}/.test(head) ? ['10'] : ['9', '10'];
}

import type { Tree } from '../git/tree.ts';
import { provideNodeModules } from './javascript/node-modules.ts';
import { provideNode } from './javascript/node-version.ts';
import { allDependencies, type PackageJson, readPackageJson } from './javascript/package-json.ts';
import { type PackageManager, provideBun, providePackageManager } from './javascript/package-managers.ts';
import type { Builder, Runtime } from './runtime.ts';

const INSTALL_SCRIPTS = ['preinstall', 'install', 'postinstall', 'prepare'];
const BUN_LOCKS = ['bun.lock', 'bun.lockb'];

const usesBun = (tree: Tree): boolean => BUN_LOCKS.some((file) => tree.has(file));

export const node: Runtime = {
  name: 'node',
  lockFiles: ['package-lock.json', 'npm-shrinkwrap.json', 'pnpm-lock.yaml', 'yarn.lock'],
  tools: /^(node|npm|npx|pnpm|yarn)\b/,
  detect: (tree) => tree.has('package.json') && !usesBun(tree),

  async build(builder) {
    const manifest = await readPackageJson(builder.tree);
    const version = await provideNode(builder, manifest);
    const manager = await providePackageManager(builder, manifest, version);
    await installAndBuild(builder, manifest, manager, version);
    if (manifest.scripts.start) return `${manager.command} start`;
    return builder.tree.has('server.js') ? 'node server.js' : undefined;
  },
};

export const bun: Runtime = {
  name: 'bun',
  lockFiles: BUN_LOCKS,
  tools: /^(bun|bunx|node|npm)\b/,
  detect: usesBun,

  async build(builder) {
    const manifest = await readPackageJson(builder.tree);
    await installAndBuild(builder, manifest, await provideBun(builder, manifest), 'bun');
    return manifest.scripts.start ? 'bun run start' : undefined;
  },
};

async function installAndBuild(
  builder: Builder,
  manifest: PackageJson,
  manager: PackageManager,
  version: string,
): Promise<void> {
  builder.provide({ NODE_ENV: 'production', npm_config_update_notifier: 'false' });
  builder.prependPath(`${builder.folder}/node_modules/.bin`);
  const defined = (names: string[]): string[] => names.filter((name) => manifest.scripts[name]);
  const runScripts = async (names: string[]): Promise<void> => {
    for (const name of names) await builder.run([manager.command, 'run', name]);
  };
  const installScripts = defined(INSTALL_SCRIPTS);
  const buildScripts = defined(['heroku-postbuild', 'build']).slice(0, 1);
  const hasTasks = builder.procfile.processes.some(({ kind }) => kind === 'task');
  const needsInstall =
    Object.keys(allDependencies(manifest)).length > 0 ||
    Boolean(manifest.workspaces) ||
    manager.command !== 'npm';

  await runScripts(defined(['heroku-prebuild']));
  const skipped =
    !needsInstall ||
    (await provideNodeModules(builder, {
      manifest,
      toolchain: [version, manager],
      writable:
        hasTasks || installScripts.length + buildScripts.length > 0 || Boolean(builder.settings.PAAS_RUNTIME),
      // Build tools are dev dependencies, which NODE_ENV=production would leave out.
      install: () => builder.run([manager.command, ...manager.install], manager.variables),
    }));
  // The app's own install scripts depend on its code, so they run even when the install does not.
  await runScripts([...(skipped ? installScripts : []), ...buildScripts]);
}

import type { Tree } from '../host/git/tree.ts';
import { withBuildCaches } from './javascript/build-caches.ts';
import { chooseServed } from './javascript/build-output.ts';
import { provideNodeModules } from './javascript/node-modules.ts';
import { provideNode, wantedRange } from './javascript/node-version.ts';
import type { PackageManager } from './javascript/npm-tools.ts';
import { allDependencies } from './javascript/package-json.ts';
import {
  choosePackageManager,
  provideBun,
  providePackageManager,
  withPins,
} from './javascript/package-managers.ts';
import {
  BUN_LOCKS,
  neededMembers,
  NODE_LOCKS,
  type Package,
  type Project,
  readProject,
} from './javascript/workspace.ts';
import { type Builder, leavesWebToRuntime, type Runtime, type Served } from './runtime.ts';

const DOWNLOADS = [
  ...['.npm/_cacache', '.npm/_prebuilds', '.cache/node-gyp', '.cache/pnpm', '.local/share/pnpm/store'],
  ...['.cache/yarn', '.yarn/berry', '.bun/install/cache'],
];

/** A script that runs the members' own, as opposed to one that only generates files for them. */
const BUILDS_MEMBERS = /\b(turbo|nx|lerna|workspaces?)\b| (-r|-w|-ws|-F|--recursive|--filter)\b/;

const usesBun = (tree: Tree): boolean => BUN_LOCKS.some((file) => tree.has(file));

const buildScript = ({ manifest }: Package): string | undefined =>
  ['heroku-postbuild', 'build'].find((name) => manifest.scripts[name]);

const mayServe = ({ app, top }: Project): boolean =>
  app.tree.has('server.js') ||
  [app, top].some(({ manifest }) =>
    Object.keys(manifest.scripts).some((name) =>
      /^(start|(heroku-post)?build|postinstall|prepare)$/.test(name),
    ),
  );

export const node: Runtime = {
  name: 'node',
  lockFiles: NODE_LOCKS,
  downloads: DOWNLOADS,
  tools: /^(node|npm|npx|pnpm|yarn)\b/,
  detect: (tree) => tree.has('package.json') && !usesBun(tree),

  async check(source) {
    const project = await readProject(source.tree);
    await wantedRange(source, project);
    choosePackageManager(source.settings, project);
    return mayServe(project);
  },

  async build(builder) {
    const project = await readProject(builder.tree);
    const inUse = await provideNode(builder, project);
    const manager = await providePackageManager(builder.at(project.top.tree.folder), project, inUse);
    return installAndBuild(builder, project, manager, inUse.version);
  },
};

export const bun: Runtime = {
  name: 'bun',
  lockFiles: BUN_LOCKS,
  downloads: DOWNLOADS,
  tools: /^(bun|bunx|node|npm)\b/,
  detect: usesBun,
  check: async ({ tree }) => mayServe(await readProject(tree)),

  async build(builder) {
    const project = await readProject(builder.tree);
    const manager = await provideBun(builder.at(project.top.tree.folder), withPins(project));
    return installAndBuild(builder, project, manager, 'bun');
  },
};

async function installAndBuild(
  builder: Builder,
  project: Project,
  manager: PackageManager,
  nodeVersion: string,
): Promise<Served | undefined> {
  const { app, top } = project;
  const atTop = builder.at(top.tree.folder);
  builder.provide({ NODE_ENV: 'production', npm_config_update_notifier: 'false' });
  for (const folder of new Set([atTop.folder, builder.folder]))
    builder.prependPath(`${folder}/node_modules/.bin`);
  if (app !== top)
    builder.report.info(`${app.tree.folder} is part of a workspace, so the install runs at its top`);

  const runScript = async ({ tree, manifest }: Package, name: string | undefined): Promise<void> => {
    if (!name || !manifest.scripts[name]) return;
    const argv = [manager.command, 'run', name];
    const place = app === top ? '' : ` (in ${tree.folder || 'the top folder'})`;
    await builder.at(tree.folder).run(argv, manager.variables, argv.join(' ') + place);
  };
  for (const one of new Set([top, app])) await runScript(one, 'heroku-prebuild');

  // A build script at the top knows how to build the members; without one, each that the app needs runs its own.
  const first = app === top ? [] : buildScript(top) ? [top] : await neededMembers(project);
  const hasBuild = [...first, app].some(buildScript);
  const hasTasks = builder.procfile.processes.some(({ kind }) => kind === 'task');
  await provideNodeModules(atTop, {
    manager,
    nodeVersion,
    hasDependencies:
      Object.keys(allDependencies(top.manifest)).length > 0 || Boolean(top.manifest.workspaces),
    writable: hasTasks || hasBuild || Boolean(builder.settings.PAAS_RUNTIME),
  });

  const countWritten = async (): Promise<number> =>
    first.includes(top) ? (await builder.writtenFiles()).length : 0;
  const runBuildScripts = async (): Promise<void> => {
    const before = await countWritten();
    for (const one of first) await runScript(one, buildScript(one));
    const isBuilt =
      (await countWritten()) > before &&
      BUILDS_MEMBERS.test(top.manifest.scripts[buildScript(top) ?? ''] ?? '');
    if (!isBuilt) await runScript(app, buildScript(app));
  };
  if (hasBuild) await withBuildCaches(atTop, nodeVersion, runBuildScripts);

  if (!leavesWebToRuntime(builder.procfile)) return undefined;
  return chooseServed(
    builder,
    app.manifest,
    manager.command === 'bun' ? 'bun run start' : `${manager.command} start`,
  );
}

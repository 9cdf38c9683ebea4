import { withBuildCaches } from './javascript/build-caches.ts';
import { chooseServed, plainStart } from './javascript/build-output.ts';
import { guessEntry } from './javascript/entry-files.ts';
import { provideNodeModules } from './javascript/node-modules.ts';
import { provideNode, wantedNode } from './javascript/node-version.ts';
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
import {
  type AppSource,
  type Builder,
  firstOf,
  type Guess,
  leavesWebToRuntime,
  type Runtime,
  type RuntimePlan,
  type Served,
} from './runtime.ts';

const DOWNLOADS = [
  ...['.npm/_cacache', '.npm/_prebuilds', '.cache/node-gyp', '.cache/pnpm', '.local/share/pnpm/store'],
  ...['.cache/yarn', '.yarn/berry', '.bun/install/cache'],
];

/** A script that runs the members' own, as opposed to one that only generates files for them. */
const BUILDS_MEMBERS = /\b(turbo|nx|lerna|workspaces?)\b| (-r|-w|-ws|-F|--recursive|--filter)\b/;

const usesBun = firstOf(BUN_LOCKS);

const buildScript = ({ manifest }: Package): string | undefined =>
  ['heroku-postbuild', 'build'].find((name) => manifest.scripts[name]);

const hasScripts = ({ app, top }: Project, pattern: RegExp): boolean =>
  [app, top].some(({ manifest }) => Object.keys(manifest.scripts).some((name) => pattern.test(name)));

const isBuilt = (project: Project, { settings }: AppSource): boolean =>
  Boolean(settings.PAAS_BUILD_COMMAND) || hasScripts(project, /^((heroku-post)?build|postinstall|prepare)$/);

const startCommand = (manager: string): string => (manager === 'bun' ? 'bun run start' : `${manager} start`);

/** The part of the plan that Node and Bun share. */
async function planScripts(
  source: AppSource,
  project: Project,
  manager: string,
): Promise<Pick<RuntimePlan, 'install' | 'steps' | 'web'>> {
  const { app, top } = project;
  const mayServe = isBuilt(project, source) || hasScripts(project, /^start$/);
  return {
    install: `${manager} install`,
    steps: [...new Set([top, app])]
      .flatMap((one) => buildScript(one) ?? [])
      .map((name) => [manager, 'run', name]),
    web:
      (await plainStart(source, app.manifest, startCommand(manager))) ??
      (mayServe
        ? { why: `what the build makes${app.manifest.scripts.start ? ', or else the start script' : ''}` }
        : undefined),
  };
}

const guessFor =
  (program: 'node' | 'bun') =>
  async (source: AppSource): Promise<Guess[]> => {
    const project = await readProject(source.tree);
    return guessEntry(source.tree, project.app.manifest, program, isBuilt(project, source));
  };

/** An app may call Bun without having let it install. */
const callsBun = ({ procfile }: AppSource, { app }: Project): boolean =>
  [
    ...procfile.processes.map(({ command }) => command),
    app.manifest.scripts.start,
    app.manifest.scripts[buildScript(app) ?? ''],
  ].some((command = '') => /(^|[\s;&|(])bunx?\s/.test(command));

export const node: Runtime = {
  name: 'node',
  lockFiles: NODE_LOCKS,
  downloads: DOWNLOADS,
  tools: /^(node|npm|npx|pnpm|yarn)\b/,
  detect: (tree) => (usesBun(tree) ? undefined : firstOf(['package.json'])(tree)),
  guess: guessFor('node'),

  async plan(source) {
    const project = await readProject(source.tree);
    const version = await wantedNode(source, project);
    return {
      version,
      ...(await planScripts(source, project, choosePackageManager(source.settings, project).name)),
      async build(builder) {
        const inUse = await provideNode(builder, version?.range);
        const atTop = builder.at(project.top.tree.folder);
        const manager = await providePackageManager(atTop, project, inUse);
        if (callsBun(source, project) && !builder.findTool('bun')) await provideBun(atTop, withPins(project));
        return installAndBuild(builder, project, manager, inUse.version);
      },
    };
  },
};

export const bun: Runtime = {
  name: 'bun',
  lockFiles: BUN_LOCKS,
  downloads: DOWNLOADS,
  tools: /^(bun|bunx|node|npm)\b/,
  detect: usesBun,
  detectLate: ({ tree }) =>
    tree.has('package.json') ? firstOf(['bunfig.toml', '.bun-version'])(tree) : undefined,
  guess: guessFor('bun'),

  async plan(source) {
    const project = await readProject(source.tree);
    return {
      ...(await planScripts(source, project, 'bun')),
      async build(builder) {
        const manager = await provideBun(builder.at(project.top.tree.folder), withPins(project));
        return installAndBuild(builder, project, manager, 'bun');
      },
    };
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
  const hasBuild = [...first, app].some(buildScript) || Boolean(builder.settings.PAAS_BUILD_COMMAND);
  const hasTasks = builder.procfile.processes.some(({ kind }) => kind === 'task');
  await provideNodeModules(atTop, {
    manager,
    nodeVersion,
    hasDependencies:
      Object.keys(allDependencies(top.manifest)).length > 0 || Boolean(top.manifest.workspaces),
    writable:
      hasTasks || builder.tree.has('bin/post_compile') || hasBuild || Boolean(builder.settings.PAAS_RUNTIME),
  });

  const countWritten = async (): Promise<number> =>
    first.includes(top) ? (await builder.writtenFiles()).length : 0;
  const runBuildScripts = async (): Promise<void> => {
    const before = await countWritten();
    for (const one of first) await runScript(one, buildScript(one));
    const isDone =
      (await countWritten()) > before &&
      BUILDS_MEMBERS.test(top.manifest.scripts[buildScript(top) ?? ''] ?? '');
    if (!isDone) await runScript(app, buildScript(app));
  };
  const build = (): Promise<void> => builder.buildStep(runBuildScripts, manager.variables);
  if (hasBuild) await withBuildCaches(atTop, nodeVersion, build);

  if (!leavesWebToRuntime(builder.procfile)) return undefined;
  return chooseServed(builder, app.manifest, startCommand(manager.command));
}
